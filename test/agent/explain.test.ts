import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT, placesOf, project, readJson, run, runAgent } from '../support/agent';

const APP = `const { setTimeout: sleep } = require('node:timers/promises');
let total = 0, last, hits = 0, mine, isBusy = false, guarded = 0;
async function work(name) {
  const seen = total;
  await sleep(2);
  total = seen + 1;
  last = name;
  hits++;
  if (name === 'a') { mine = 1; await sleep(3); mine = mine * 2; }
}
async function exclusive() {
  if (isBusy) return;
  isBusy = true;
  const seen = guarded;
  await sleep(2);
  guarded = seen + 1;
  isBusy = false;
}
work('a'); exclusive();
setTimeout(work, 150, 'b'); setTimeout(exclusive, 200);
`;

const explained = project({ 'app.js': APP });

test.each([
  [6, 'Reported, as lost-write.'],
  [7, 'A suspect: either order is possible, but none of the harms fits.'],
  [8, 'Dropped: the two commute.'],
  [9, 'Dropped: the second had to wait for the first'],
  [16, 'the second gets there only after its read of isBusy at app.js:12'],
  [1, 'no access by an async task was recorded there'],
])('SLICE_EXPLAIN says of line %i: %s', async (line, words) => {
  const { stderr, report } = await runAgent(explained, 'app.js', { SLICE_EXPLAIN: `app.js:${line}` });
  expect(stderr).toContain(words);
  expect(placesOf(report)).toEqual(['app.js:4 app.js:6']);
});

test('a SLICE_EXPLAIN with no line is refused', async () => {
  const { stderr, code } = await runAgent(project({ 'app.js': '' }), 'app.js', { SLICE_EXPLAIN: 'app.js' });
  expect([code, stderr]).toEqual([2, expect.stringContaining('SLICE_EXPLAIN must be a file and a line')]);
});

test('a suspect is counted, and fails and prints nothing', async () => {
  const app = `let last; for (const ms of [1, 60]) setTimeout(() => { last = ms; }, ms);`;
  const { report, stderr, code } = await runAgent(project({ 'app.js': app }), 'app.js');
  expect([code, stderr, report.findings, report.stats.suspects]).toEqual([0, '', [], 1]);
});

test('a long chain of updates to a counter neither hides a finding nor reaches a budget', async () => {
  const app = `const { setTimeout: sleep, setImmediate: tick } = require('node:timers/promises');
    let bytes = 0, total = 0;
    async function add() { const seen = total; await sleep(2); total = seen + 1; }
    (async () => {
      for (let i = 0; i < 20000; i++) { await tick(); bytes += i; if (bytes < 0) break; }
      add(); setTimeout(add, 150);
    })();`;
  const { report } = await runAgent(project({ 'app.js': app }), 'app.js');
  expect([placesOf(report), report.limits]).toEqual([['app.js:3'], []]);
});

test('a loop made of callbacks keeps no chain of calls alive', async () => {
  const app = `let sum = 0; gc(); const before = process.memoryUsage().heapUsed;
    (function step(left) {
      if (left > 0) return setImmediate(() => { sum++; step(left - 1); });
      gc(); console.log(sum, process.memoryUsage().heapUsed - before < 2 * 2 ** 20);
    })(100000);`;
  expect((await runAgent(project({ 'app.js': app }), ['--expose-gc', 'app.js'])).stdout).toBe('100000 true\n');
});

test("a variable named like the agent's global changes nothing", async () => {
  const app = `var __slice = [].slice;\n${APP}console.log(__slice.call('ab'));`;
  const { stdout, report } = await runAgent(project({ 'app.js': app }), 'app.js');
  expect([stdout, placesOf(report)]).toEqual(["[ 'a', 'b' ]\n", ['app.js:5 app.js:7']]);
});

test('a baseline of the first release still knows its findings between tasks', async () => {
  const folder = project();
  cpSync(join(ROOT, 'fixtures'), folder, { recursive: true });
  const baseline = 'formats/baseline-v1.json';
  const files = new Set(readJson(folder, baseline).findings.map(({ accesses }) => accesses[0].file));
  expect(files.size).toBeGreaterThan(4);
  for (const file of files) {
    const { code, stderr } = await run(folder, ['--require', 'slice-agent', file], { SLICE_BASELINE: baseline });
    expect([file, code, stderr]).toEqual([file, 0, expect.stringContaining('0 new findings')]);
  }
});
