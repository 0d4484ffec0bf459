/** The global set-up that the Vite plugin adds when there are projects. It names those that will not be checked. */
import type { TestProject } from 'vitest/node';
import { printable } from '../../../report/refusal';

export default function nameUncheckedProjects(root: TestProject): void {
  if (!root.isRootProject()) return;
  for (const { name, config } of root.vitest.projects) {
    if (config.setupFiles.some((file) => file.endsWith('vitest-setup.mjs'))) continue;
    process.stderr.write(
      `slice-agent: the project ${printable(name)} is not checked, since its own configuration has no sliceAgent() plugin.\n`,
    );
  }
}
