/** The oldest release of each runner that the hooks work with. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { packageOf } from '../../loading/package-graph';

const OLDEST = { jest: 29, vitest: 3, mocha: 6 };

/** Throws one line if the package that `file` is in is too old. If its version cannot be had, the runner gets its chance. */
export function refuseIfOld(runner: keyof typeof OLDEST, file: string | undefined): void {
  let version: string;
  try {
    version = JSON.parse(readFileSync(join(packageOf(file ?? '')!, 'package.json'), 'utf8')).version;
  } catch {
    return;
  }
  if (!(parseInt(version) < OLDEST[runner])) return;
  const message = `slice-agent needs ${runner} ${OLDEST[runner]} or later, and this is ${runner} ${version}.`;
  throw Object.assign(new Error(message), { stack: message });
}

/** The first loaded file whose path in `node_modules` starts so. */
export function loadedFileAt(start: string, cache: object): string | undefined {
  return Object.keys(cache).find((file) => file.replaceAll('\\', '/').includes(`/node_modules/${start}`));
}
