// Replays a witness from its cuts alone. It shares no code with the search.
import { expect } from 'vitest';
import { conflicting, dropsOf, isNext, mayRun, showRun } from './oracle';

/** The events, by index, in the order that the cuts describe. */
export function orderOf(run, cuts) {
  const slices = Math.max(0, ...Object.values(cuts).map((counts) => counts.length));
  const counted = {};
  const ordinals = run.map(({ thread }) => (counted[thread] = (counted[thread] ?? 0) + 1));
  return Array.from({ length: slices }, (_, slice) =>
    [...run.keys()].filter((event) => {
      const counts = cuts[run[event].thread] ?? [];
      return ordinals[event] > (counts[slice - 1] ?? 0) && ordinals[event] <= counts[slice];
    }),
  ).flat();
}

export function expectConsistent(run, order, isFree = () => false) {
  order.forEach((event, i) => {
    const allowed = (isFree(event) ? isNext : mayRun)(run, order.slice(0, i), event);
    if (!allowed) expect.fail(`event ${event} cannot run in [${order}] of ${showRun(run)}`);
  });
}

export function expectRaceWitness(run, order, k) {
  const last = order.slice(-2);
  expect(conflicting(run[last[0]], run[last[1]]), showRun(run)).toBe(true);
  expect(dropsOf(order)).toBeLessThanOrEqual(k);
  expectConsistent(run, order, (event) => last.includes(event));
}
