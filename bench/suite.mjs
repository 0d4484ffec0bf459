// Stress on a whole suite with planted bugs, in each runner.
import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { CASES, RUNNERS, suiteFor } from '../fixtures/suite/runners.mjs';
import { CLI, ROOT, SCRATCH, heading, measure, plain, row } from './measure.mjs';

const FILES = 5;
const TESTS_PER_FILE = 100;
const BUG_EVERY = 25;
/** The other tests wait for nothing, like most of a real suite. */
const ASYNC_EVERY = 5;

function testText(index) {
  if (index % ASYNC_EVERY !== 0) return `it('plain ${index}', () => assert.equal([${index}].length, 1));\n`;
  const isBuggy = index % BUG_EVERY === 0;
  const name = CASES[Math.floor(index / (isBuggy ? BUG_EVERY : ASYNC_EVERY)) % CASES.length];
  return `it('${isBuggy ? 'buggy' : 'correct'} ${index}', () => cases.${name}(${isBuggy}));\n`;
}

function lay(runner) {
  const folder = mkdtempSync(join(SCRATCH, 'suite-'));
  mkdirSync(join(folder, 'node_modules'));
  if (runner === 'jest') execFileSync('npm', ['install', '--prefix', folder, '--no-audit', '--no-fund', 'jest@30']);
  symlinkSync(ROOT, join(folder, 'node_modules/slice-agent'));
  symlinkSync(join(ROOT, 'node_modules/vitest'), join(folder, 'node_modules/vitest'));
  const texts = Array.from({ length: FILES }, (_, file) =>
    Array.from({ length: TESTS_PER_FILE }, (_, i) => testText(file * TESTS_PER_FILE + i)).join(''),
  );
  for (const [name, text] of Object.entries(suiteFor(runner, texts))) writeFileSync(join(folder, name), text);
  return folder;
}

async function stress(runner, ...options) {
  const cwd = lay(runner);
  const command = plain(
    CLI,
    'stress',
    '--runs',
    '12',
    '--jobs',
    '1',
    ...options,
    '--',
    ...plain(...RUNNERS[runner].args),
  );
  const { seconds } = await measure(command, { cwd, mayFail: true });
  const { failures, runs } = JSON.parse(readFileSync(join(cwd, 'slice-stress/report.json'), 'utf8'));
  const bugs = failures.filter(({ test, cause }) => test?.startsWith('buggy') && cause === 'order').length;
  return [bugs, failures.length - bugs, runs, `${seconds.toFixed(0)} s`];
}

export async function suite() {
  heading('Runner', 'Method', 'Bugs that fail, of 20', 'Other failures', 'Runs', 'Time');
  for (const runner of Object.keys(RUNNERS)) {
    row(runner, 'stress', ...(await stress(runner)));
    row(runner, 'random delays', ...(await stress(runner, '--only-delays')));
  }
}
