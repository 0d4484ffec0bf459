// Loops that come back to the same elements, under one lock or several.
import { expect, test } from 'vitest';
import { runAgent } from '../support/agent';
import { threadProgram } from '../support/threads';

const TRANSFER = `if (isMainThread) b[1] = 7;
function move(from, to) {
  lock(a, Math.min(from, to)); lock(a, Math.max(from, to));
  if (b[from] >= 7) { b[from] -= 7; b[to] += 7; }
  unlock(a, from); unlock(a, to);
}`;
// Both read a[0] in the first round, and each writes it in a later one. Work is handed out by a count that stays up.
const GENERATION = `function step(round, me) {
  const old = round % 2 ? b : a, next = round % 2 ? a : b;
  if (Atomics.add(me ? c : e, round, 1) < 9) { const sum = (round === 0 && old[0]) + old[7]; next[round === 1 + 2 * me ? 0 : 1 + me] = sum; }
  for (Atomics.add(d, 0, 1); Atomics.load(d, 0) < 2 * (round + 1); );
}`;

test.concurrent.each([
  ['transfers under two locks, of which some are refused,', TRANSFER, 'for (let i = 0; i < 2; i++) move(i, 1 - i);'],
  ['two grids that trade places', GENERATION, 'for (let round = 0; round < 4; round++) step(round, workerData.me);'],
])('%s are clean', async (_, shared, body) => {
  const { report } = await runAgent(threadProgram({ shared, threads: [body, body] }), 'app.cjs');
  expect(report).toMatchObject({ findings: [], limits: [] });
});

const REFUNDS = (
  late,
) => `function move(from, to) { lock(a, from); lock(a, to); b[from] -= 1; b[to] += 1; unlock(a, to); unlock(a, from); }
function work(me) {
  for (let i = 0; i < 12000; i++) move(i % 4, i % 4 ? 4 + (i % 3) : 5);
  if (me === 1) { ${late} }
}`;

test.concurrent.each([
  ['for (let i = 0; i < 4000; i++) { lock(a, 0); b[0] -= 1; unlock(a, 0); }', []],
  ['lock(a, 4); b[0] -= 1; unlock(a, 4);', ['race']],
])('updates that the outer of two locks guards are checked in full, with %s at the end', async (late, kinds) => {
  const program = threadProgram({ shared: REFUNDS(late), threads: ['work(0);', 'work(1);'] });
  const { report } = await runAgent(program, 'app.cjs');
  expect([[...new Set(report.findings.map(({ kind }) => kind))], report.limits]).toEqual([kinds, []]);
});
