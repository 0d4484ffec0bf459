/** Which episodes, and so which locks, a thread was in at an event. */
import type { ThreadRun } from './run';

const MOST_HELD = 24;

/** An episode that another thread ends is no lock. */
function isInside(run: ThreadRun, position: number, opener: number): boolean {
  const end = run.closerOf(opener);
  return end === 0 || (end >= position && run.threadOf(end) === run.threadOf(position));
}

/** The openers of the episodes that an event's thread opened and was still in, innermost first. */
export function heldAt(run: ThreadRun, position: number): number[] {
  const openers: number[] = [];
  let opener = run.heldBy(position);
  for (let steps = 0; opener >= run.horizon && steps < MOST_HELD; opener = run.heldBy(opener), steps++)
    if (isInside(run, position, opener)) openers.push(opener);
  return openers;
}

/** Whether one of those episodes is of the cell with this number. */
export function holdsLock(run: ThreadRun, position: number, lock: number): boolean {
  let opener = lock === 0 ? 0 : run.heldBy(position);
  for (let steps = 0; opener >= run.horizon && steps < MOST_HELD; opener = run.heldBy(opener), steps++)
    if (run.lockOf(opener) === lock && isInside(run, position, opener)) return true;
  return false;
}

/** The number of a cell in whose episodes both events lie, so that they cannot be next to each other; or 0. */
export function commonLock(run: ThreadRun, one: number, other: number): number {
  let opener = run.heldBy(other) === 0 ? 0 : run.heldBy(one);
  for (let steps = 0; opener >= run.horizon && steps < MOST_HELD; opener = run.heldBy(opener), steps++)
    if (isInside(run, one, opener) && holdsLock(run, other, run.lockOf(opener))) return run.lockOf(opener);
  return 0;
}

/** Whether `other` is under every lock that `one` is under. */
export function keepsLocks(run: ThreadRun, one: number, other: number): boolean {
  let opener = run.heldBy(one);
  for (let steps = 0; opener >= run.horizon && steps < MOST_HELD; opener = run.heldBy(opener), steps++)
    if (isInside(run, one, opener) && !holdsLock(run, other, run.lockOf(opener))) return false;
  return true;
}

/** Links an access to the one before it, so that a search can step at once over all that one lock guards. */
export function linkAlike(run: ThreadRun, access: number, earlier: number): void {
  if (earlier < run.horizon || run.heldBy(access) === 0) return run.setEarlierAlike(access, earlier, earlier);
  run.setEarlierAlike(access, earlier, keepsLocks(run, access, earlier) ? run.earlierWithOtherLocks(earlier) : earlier);
  const guard = run.guardOf(earlier);
  if (holdsLock(run, access, guard)) run.setGuard(access, guard, run.earlierUnguarded(earlier));
  else run.setGuard(access, commonLock(run, access, earlier), run.earlierAlike(earlier));
}

/** For an access that shares a lock with `rival`: the last alike that may not. */
export function earlierPastLock(run: ThreadRun, access: number, rival: number): number {
  const earlier = run.earlierWithOtherLocks(access);
  return holdsLock(run, rival, run.guardOf(access)) ? Math.min(earlier, run.earlierUnguarded(access)) : earlier;
}
