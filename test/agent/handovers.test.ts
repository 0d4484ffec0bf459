// A busy ring buffer is thinned out before the monitor sees it, and one wrong item among all the others is still found.
import { expect, test } from 'vitest';
import { CLI, NODE, project, run, runAgent } from '../support/agent';

const ITEMS = 200_000;

const ring = (produce) => `const { Worker, isMainThread, workerData } = require('node:worker_threads');
const [slots, ends] = workerData ?? [0, 0].map(() => new Int32Array(new SharedArrayBuffer(1024)));
function fill(i) { slots[i & 255] = i; }
if (isMainThread) {
  new Worker(__filename, { workerData: [slots, ends] });
  for (let i = 0; i < ${ITEMS}; i++) {
    while (i - Atomics.load(ends, 16) === 256);
    ${produce}
  }
} else {
  for (let i = 0; i < ${ITEMS}; i++) {
    while (Atomics.load(ends, 0) === i);
    if (slots[i & 255] !== i) console.log('wrong item', i);
    Atomics.store(ends, 16, i + 1);
  }
}`;
const PUBLISHES_EARLY = 'if (i !== 120000) fill(i); Atomics.store(ends, 0, i + 1); if (i === 120000) fill(i);';

async function findingsIn(folder) {
  const { report } = await runAgent(folder, 'app.js');
  expect(report.limits).toEqual([]);
  expect(report.stats.events).toBeGreaterThanOrEqual(6 * ITEMS);
  return report.findings.map(({ kind, accesses }) => `${kind} ${accesses.map(({ line }) => line).sort()}`);
}

test('a busy ring buffer is clean, and each event is counted', async () => {
  expect(await findingsIn(project({ 'app.js': ring('fill(i); Atomics.store(ends, 0, i + 1);') }))).toEqual([]);
});

test('one item that is published before it is filled in is a race, and a replay counts its way to it', async () => {
  // The pause keeps the first run from going wrong by itself.
  const app = ring(PUBLISHES_EARLY).replace(
    'if (slots',
    'if (i === 120000) for (const at = Date.now(); Date.now() - at < 50;); $&',
  );
  const folder = project({ 'app.js': app });
  expect(await findingsIn(folder)).toEqual(['race 13,3']);
  const replayed = await run(folder, [CLI, 'replay', 'report.json', '--', NODE, 'app.js']);
  expect(replayed).toMatchObject({ stdout: 'wrong item 120000\n', code: 66 });
});

test('a count that rose unseen is still followed', async () => {
  const app = `const { Worker, isMainThread, workerData } = require('node:worker_threads');
const [count, data] = workerData ?? [0, 0].map(() => new Int32Array(new SharedArrayBuffer(4)));
if (isMainThread) {
  new Worker(__filename, { workerData: [count, data] });
  Atomics.store(count, 0, 1); eval('count[0] = 5'); Atomics.store(count, 0, 6);
} else while (Atomics.load(count, 0) <= 2);
data[0] = 1;`;
  const { report } = await runAgent(project({ 'app.js': app }), 'app.js');
  expect(report.findings).toMatchObject([{ kind: 'race', accesses: [{ line: 7 }, { line: 7 }] }]);
});
