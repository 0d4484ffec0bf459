import type { Run } from './run';

/** Another schedule of a run: everything before `start` as it was observed, and then `order`. */
export interface Schedule {
  start: number;
  order: number[];
}

/** For each thread, how many of its events have run by the end of each slice. */
export type Cuts = Map<number, number[]>;

export interface Witness extends Schedule {
  /** The slice height: how often the position drops along `order`. */
  k: number;
  cuts: Cuts;
}

export function countDrops(order: readonly number[]): number {
  let drops = 0;
  for (let i = 1; i < order.length; i++) if (order[i] < order[i - 1]) drops++;
  return drops;
}

/** `totals` gives the length so far of each thread that should be listed even if it is idle from `start` on. */
export function witnessOf(run: Run, { start, order }: Schedule, totals: Iterable<[number, number]>): Witness {
  const done = new Map(totals);
  for (let position = run.end; position >= start; position--) {
    if (done.has(run.threadOf(position))) done.set(run.threadOf(position), run.ordinalOf(position) - 1);
  }
  const cuts: Cuts = new Map([...done.keys()].map((thread) => [thread, []]));
  order.forEach((position, i) => {
    done.set(run.threadOf(position), run.ordinalOf(position));
    if (i + 1 === order.length || order[i + 1] < position)
      for (const [thread, counts] of cuts) counts.push(done.get(thread)!);
  });
  return { start, order, k: countDrops(order), cuts };
}
