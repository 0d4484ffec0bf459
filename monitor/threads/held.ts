/** Which episodes, and so which locks, a thread was in at an event. */
import type { ThreadRun } from './run';

const MOST_HELD = 24;

/** The openers of the episodes that an event's thread opened and was still in, innermost first. */
export function heldAt(run: ThreadRun, position: number): number[] {
  const openers: number[] = [];
  let opener = run.heldBy(position);
  for (let steps = 0; opener >= run.horizon && steps < MOST_HELD; opener = run.heldBy(opener), steps++) {
    const end = run.closerOf(opener);
    if (end === 0 || (end >= position && run.threadOf(end) === run.threadOf(position))) openers.push(opener);
  }
  return openers;
}

/** Whether two events lie in episodes of one cell, and so cannot be next to each other. */
export function shareLock(run: ThreadRun, one: number, other: number): boolean {
  if (run.heldBy(one) === 0 || run.heldBy(other) === 0) return false;
  const cells = heldAt(run, one).map((opener) => run.cellOf(opener));
  return heldAt(run, other).some((opener) => cells.includes(run.cellOf(opener)));
}

/** The number of the cell of the innermost episode around an event, if its own thread is the one to end that; otherwise 0. */
export function innermostLock(run: ThreadRun, position: number): number {
  const opener = run.heldBy(position);
  if (opener < run.horizon) return 0;
  const end = run.closerOf(opener);
  return end === 0 || run.threadOf(end) === run.threadOf(position) ? run.lockOf(opener) : 0;
}
