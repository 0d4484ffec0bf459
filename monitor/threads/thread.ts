import { Flag } from '../events';
import type { Clock, Run } from '../run';
import type { Cell } from './episodes';

const MOST_HELD = 24;

export class Thread {
  /** Replaced, never changed, since events share it. */
  clock: Clock = [];
  last = 0;
  count = 0;
  /** The opener of the innermost episode that it holds. */
  held = 0;
  /** Events of other threads that its next event must follow. */
  gates: number[] = [];
  /** The cell that it may be trying to lock, and those tries, each with the events that it saw. */
  trying: Cell | undefined = undefined;
  tries: { position: number; sources: number[] }[] = [];
  /** Whether one of the tries asked for the resting value, as only a lock's would. */
  askedForRest = false;

  constructor(
    private readonly run: Run,
    readonly id: number,
    private readonly all: readonly Thread[],
  ) {}

  /** The last event of `thread` that this thread's next event needs. */
  seen(thread: number): number {
    return thread < this.clock.length ? this.clock[thread] : 0;
  }

  hasSeen(position: number): boolean {
    if (position < this.run.horizon) return true;
    const thread = this.run.threadOf(position);
    return thread === this.id || this.seen(thread) >= position;
  }

  join(position: number): void {
    if (this.hasSeen(position)) return;
    const owner = this.run.threadOf(position);
    // Tries that another thread builds on can no longer be skipped.
    const { tries } = this.all[owner];
    if (tries.length > 0 && tries[0].position <= position) this.all[owner].keepTries();
    const other = this.run.clock[position & this.run.mask];
    const clock = this.clock.slice();
    while (clock.length < other.length || clock.length <= owner) clock.push(0);
    for (let thread = 0; thread < other.length; thread++)
      if (other[thread] > clock[thread]) clock[thread] = other[thread];
    clock[owner] = position;
    this.clock = clock;
  }

  /** The tries ended in the lock being taken, so what they saw made no difference. */
  dropTries(): void {
    this.trying = undefined;
    this.askedForRest = false;
    if (this.tries.length > 0) this.tries = [];
  }

  /** The thread did something else instead, so the tries were ordinary reads. */
  keepTries(): void {
    const { run, tries } = this;
    this.dropTries();
    for (const { position, sources } of tries) {
      for (const source of sources) this.join(source);
      if (position < run.horizon) continue;
      run.flags[position & run.mask] &= ~Flag.Retry;
      run.clock[position & run.mask] = this.clock;
    }
  }
}

/** The openers of the episodes that an event's thread opened and was still in, innermost first. */
export function heldAt(run: Run, position: number): number[] {
  const { held, closer, mask, horizon } = run;
  const openers: number[] = [];
  for (
    let opener = held[position & mask], steps = 0;
    opener >= horizon && steps < MOST_HELD;
    opener = held[opener & mask], steps++
  ) {
    const end = closer[opener & mask];
    if (end === 0 || (end >= position && run.threadOf(end) === run.threadOf(position))) openers.push(opener);
  }
  return openers;
}

/** Whether two events lie in episodes of one cell, and so cannot be next to each other. */
export function shareLock(run: Run, one: number, other: number): boolean {
  if (run.held[one & run.mask] === 0 || run.held[other & run.mask] === 0) return false;
  const cells = heldAt(run, one).map((opener) => run.cellOf(opener));
  return heldAt(run, other).some((opener) => cells.includes(run.cellOf(opener)));
}

/** The number of the cell of the innermost episode around an event, if its own thread is the one to end that; otherwise 0. */
export function innermostLock(run: Run, position: number): number {
  const opener = run.held[position & run.mask];
  if (opener < run.horizon) return 0;
  const end = run.closer[opener & run.mask];
  return end === 0 || run.threadOf(end) === run.threadOf(position) ? run.lock[opener & run.mask] : 0;
}
