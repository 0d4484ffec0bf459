import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { placesOf, project, run, runAgent } from '../support/agent';

const hasEmscripten = spawnSync('emcc', ['--version']).status === 0;
const source = readFileSync(join(import.meta.dirname, 'ledger.c'));

test.runIf(hasEmscripten).concurrent.each([
  ['DWARF', ['-g'], ['ledger.c:22']],
  ['a source map', ['-gsource-map'], ['ledger.c:22']],
  ['a mutex', ['-g', '-DLOCKED'], []],
])('a pthreads program built with %s', async (_, flags, places) => {
  const folder = project({ 'ledger.c': source });
  const options = ['-O1', '-pthread', '-sPTHREAD_POOL_SIZE=2', '-sEXIT_RUNTIME', ...flags];
  expect((await run(folder, [...options, 'ledger.c', '-o', 'ledger.js'], {}, 'emcc')).code).toBe(0);
  // Older releases of Emscripten take any runtime with `fetch` for a browser.
  const { stdout, report } = await runAgent(folder, ['--no-experimental-fetch', 'ledger.js']);
  expect([stdout, placesOf(report), report.limits]).toEqual(['10\n', places, []]);
});
