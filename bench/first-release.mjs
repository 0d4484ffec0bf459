// The first release, built from the project's history, for the figures that are given against it.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, SCRATCH } from './measure.mjs';

const COMMIT = '58f39b9';

/** Returns its command, or nothing in a copy of the project that lacks the history. */
export function firstReleaseCli() {
  const cwd = mkdtempSync(join(SCRATCH, 'first-'));
  try {
    execFileSync('git', ['archive', '--output', join(cwd, 'source.tar'), COMMIT], { cwd: ROOT, stdio: 'ignore' });
  } catch {
    return undefined;
  }
  execFileSync('tar', ['-xf', 'source.tar'], { cwd });
  symlinkSync(join(ROOT, 'node_modules'), join(cwd, 'node_modules'));
  execFileSync(process.execPath, ['scripts/build.mjs'], { cwd });
  return join(cwd, 'dist/cli.js');
}
