// A busy ring buffer is thinned out before the monitor sees it, and one wrong item among all the others is still found.
import { expect, test } from 'vitest';
import { project, runAgent } from '../support/agent';

const ITEMS = 200_000;

async function run(produce) {
  const app = `const { Worker, isMainThread, workerData } = require('node:worker_threads');
const [slots, ends] = workerData ?? [0, 0].map(() => new Int32Array(new SharedArrayBuffer(1024)));
function fill(i) { slots[i & 255] = i; }
if (isMainThread) {
  new Worker(__filename, { workerData: [slots, ends] });
  for (let i = 0; i < ${ITEMS}; i++) {
    while (i - Atomics.load(ends, 16) === 256);
    ${produce}
  }
} else {
  for (let i = 0, sum = 0; i < ${ITEMS}; i++) {
    while (Atomics.load(ends, 0) === i);
    sum += slots[i & 255];
    Atomics.store(ends, 16, i + 1);
  }
}`;
  const { report } = await runAgent(project({ 'app.js': app }), 'app.js');
  expect(report.limits).toEqual([]);
  expect(report.stats.events).toBeGreaterThanOrEqual(6 * ITEMS);
  return report.findings.map(({ kind, accesses }) => `${kind} ${accesses.map(({ line }) => line).sort()}`);
}

test('a busy ring buffer is clean, and each event is counted', async () => {
  expect(await run('fill(i); Atomics.store(ends, 0, i + 1);')).toEqual([]);
});

test('one item that is published before it is filled in is a race', async () => {
  const produce = 'if (i !== 120000) fill(i); Atomics.store(ends, 0, i + 1); if (i === 120000) fill(i);';
  expect(await run(produce)).toEqual(['race 13,3']);
});
