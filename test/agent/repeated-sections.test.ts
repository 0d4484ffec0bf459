// Hot critical sections are thinned out before the monitor sees them. Nothing may be lost or made up by that.
import { expect, test } from 'vitest';
import { project, runAgent } from '../support/agent';

const LOCKS = {
  spin: `function lock(i) { while (Atomics.compareExchange(locks, i, 0, 1) !== 0); }
function unlock(i) { Atomics.store(locks, i, 0); }`,
  futex: `function lock(i) { if (Atomics.compareExchange(locks, i, 0, 1) !== 0) while (Atomics.exchange(locks, i, 2) !== 0) Atomics.wait(locks, i, 2); }
function unlock(i) { if (Atomics.exchange(locks, i, 0) === 2) Atomics.notify(locks, i, 1); }`,
  'two-step': `function lock(i) { let was = Atomics.compareExchange(locks, i, 0, 1); if (was === 1) was = Atomics.exchange(locks, i, 2); while (was !== 0) { Atomics.wait(locks, i, 2); was = Atomics.exchange(locks, i, 2); } }
function unlock(i) { if (Atomics.sub(locks, i, 1) !== 1) { Atomics.store(locks, i, 0); Atomics.notify(locks, i, 1); } }`,
};

/** Three workers count under four locks. `late` runs once, deep in the hot loop of the first; `after` ends each worker. */
async function run(kind, { late = '', after = '', end = '' }) {
  const app = `const { Worker, isMainThread, workerData } = require('node:worker_threads');
const { memory, me } = workerData ?? { memory: [0, 0, 0].map(() => new Int32Array(new SharedArrayBuffer(256))) };
const [locks, table, other] = memory;
${LOCKS[kind]}
function count(slot, under = slot & 3) { lock(under); table[slot] += 1; unlock(under); }
if (isMainThread) {
  const workers = [0, 1, 2].map((me) => new Promise((resolve) => new Worker(__filename, { workerData: { memory, me } }).on('exit', resolve)));
  Promise.all(workers).then(() => { ${end} });
} else {
  for (Atomics.add(locks, 9, 1); Atomics.load(locks, 9) < 3; );
  for (let i = 0; i < 60000; i++) { count(i & 15); if (me === 0 && i === 50000) { ${late} } }
  ${after}
}`;
  // On a busy machine the loops that wait for another worker run long.
  const { report, stdout } = await runAgent(project({ 'app.js': app }), 'app.js', { SLICE_MEMORY_MB: '8192' });
  expect(report.limits).toEqual([]);
  return {
    stdout,
    events: report.stats.events,
    found: report.findings.map(({ kind, accesses }) => `${kind} ${accesses.map(({ text }) => text).sort()}`),
  };
}

test.concurrent.each(Object.keys(LOCKS))('hot %s locks are clean, and each event is counted', async (kind) => {
  const { found, events, stdout } = await run(kind, { end: 'console.log(table[0] + table[15]);' });
  expect([found, stdout]).toEqual([[], '22500\n']);
  expect(events).toBeGreaterThan(3 * 60000 * 4);
});

test.concurrent.each(Object.keys(LOCKS))('one late section under the wrong %s lock is a race', async (kind) => {
  expect((await run(kind, { late: 'count(5, 2);' })).found).toContain('race table[slot],table[slot]');
});

test.concurrent('one late access under no lock is a race', async () => {
  expect((await run('futex', { late: 'table[7] = 0;' })).found).toContain('race table[7],table[slot]');
});

test.concurrent('sections that steer nothing order nothing, however many they are', async () => {
  const { found } = await run('spin', { late: 'other[0] = 1;', after: 'if (me === 1) other[0] = 2;' });
  expect(found).toEqual(['race other[0],other[0]']);
});

test.concurrent('a late section that branches on a count follows the writes that it adds up', async () => {
  const after = `if (me === 0) other[0] = 1;
  for (let i = 0; i < 20000; i++) count(16);
  if (me === 1) for (let isDone = false; !isDone; Atomics.wait(locks, 14, 0, 5)) { lock(0); isDone = table[16] === 60000; unlock(0); }
  if (me === 1) other[0] = 2;`;
  expect((await run('futex', { after })).found).toEqual([]);
});

test.concurrent('a try that gives up follows the section that it failed on', async () => {
  const after = `if (me === 0) { other[0] = 1; while (Atomics.load(locks, 10) === 0) for (let i = 0; i < 50000; i++) count(17, 5); }
  if (me === 1) {
    while (Atomics.compareExchange(locks, 5, 0, 1) === 0) Atomics.store(locks, 5, 0);
    other[0] = 2;
    Atomics.store(locks, 10, 1);
  }`;
  expect((await run('spin', { after })).found).toEqual([]);
});

const UNTIL_TOLD = 'while (Atomics.load(locks, 10) === 0) for (let i = 0; i < 20000; i++) count(17, 5);';

test.concurrent('a look that waits for the lock to be taken is no try at it', async () => {
  const after = `if (me === 0) { other[0] = 1; ${UNTIL_TOLD} }
  if (me === 1) { while (Atomics.load(locks, 5) === 0); count(17, 5); other[0] = 2; Atomics.store(locks, 10, 1); }`;
  expect((await run('spin', { after })).found).toEqual([]);
});

test.concurrent('a thread that only waits for the release follows it', async () => {
  const after = `for (let round = 1; me < 2 && round < 40; round++) {
    for (Atomics.add(locks, 12, 1); Atomics.load(locks, 12) < 2 * round; );
    for (let i = 0; i < 1500; i++) count(18, 5);
    if (Atomics.compareExchange(locks, 6, 0, 1) === 0) {
      for (const until = performance.now() + 3; performance.now() < until; );
      other[round] = 1;
      Atomics.store(locks, 6, 0);
      Atomics.notify(locks, 6);
    } else if (Atomics.wait(locks, 6, 1) && other[round] !== 1) throw new Error('too early');
  }`;
  expect((await run('spin', { after })).found).toEqual([]);
});

test.concurrent('one late update in two sections is found among hot ones', async () => {
  const late = 'lock(0); const seen = table[0]; unlock(0); lock(0); table[0] = seen + 1; unlock(0);';
  // A rival has to come after the read. A file sees to that, and is no ordering that the agent knows of.
  const after = `const fs = require('node:fs');
  if (me === 0) fs.writeFileSync('done', '');
  while (!fs.existsSync('done'));
  count(0);`;
  const { found } = await run('two-step', { late, after });
  expect(new Set(found.map((text) => text.split(' ')[0]))).toEqual(new Set(['atomicity']));
});

test.concurrent('two sections of one kind inside atomic() are a window, however hot the lock is', async () => {
  const app = `const { Worker, isMainThread, workerData } = require('node:worker_threads');
const { atomic } = require('slice-agent/api');
const fs = require('node:fs');
const [locks, table] = workerData ?? [0, 0].map(() => new Int32Array(new SharedArrayBuffer(256)));
${LOCKS.spin}
function put(slot, value) { lock(0); table[slot] = value; unlock(0); }
if (isMainThread) {
  new Worker(__filename, { workerData: [locks, table] });
  for (const slot of [2, 1]) {
    for (let i = 0; i < 20000; i++) put(0, i);
    atomic(() => { for (const value of [-1, 2]) put(slot, value); });
  }
  fs.writeFileSync('done', '');
} else {
  while (!fs.existsSync('done'));
  lock(0); const seen = table[1]; unlock(0);
  if (seen < 0) console.log('half way');
}`;
  const { report } = await runAgent(project({ 'app.js': app }), 'app.js');
  expect(report.findings.map(({ window }) => window)).toEqual(['declared']);
});
