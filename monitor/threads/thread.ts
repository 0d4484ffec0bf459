import { Flag } from '../../vocabulary/events';
import type { Cell } from './cell';
import type { Clock, ThreadRun } from './run';

/** Beyond every position, and still a small integer. */
export const NEVER = 2 ** 31 - 1;

function merged(one: Clock, other: Clock, owner: number, position: number): Clock {
  const clock = one.slice();
  while (clock.length < other.length || clock.length <= owner) clock.push(0);
  for (let thread = 0; thread < other.length; thread++)
    if (other[thread] > clock[thread]) clock[thread] = other[thread];
  if (position > clock[owner]) clock[owner] = position;
  return clock;
}

/** One thread of a run, as of its latest event. */
export class Thread {
  /** Replaced, never changed, since events share it. */
  clock: Clock = [];
  /** What its reads that steer nothing have seen. */
  data: Clock | undefined = undefined;
  last = 0;
  count = 0;
  /** The opener of the innermost episode that it holds. */
  held = 0;
  /** Where its present series of a module's own atomic operations began: see `repeats.ts`. */
  aloneSince = NEVER;
  /** Events of other threads that its next event must follow. */
  gates: number[] = [];
  /** The cell that it may be trying to lock, and those tries, each with the events that it saw. */
  trying: Cell | undefined = undefined;
  tries: { position: number; sources: number[] }[] = [];
  /** Whether one of the tries asked for the resting value, as only a lock's would. */
  askedForRest = false;

  constructor(
    private readonly run: ThreadRun,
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
    this.aloneSince = this.all[owner].aloneSince = NEVER;
    // Tries that another thread builds on can no longer be skipped.
    const { tries } = this.all[owner];
    if (tries.length > 0 && tries[0].position <= position) this.all[owner].keepTries();
    this.clock = merged(this.clock, this.run.clockOf(position), owner, position);
  }

  /** The thread goes by the value that a write stored. */
  heed(write: number): void {
    this.join(write);
    const data = write < this.run.horizon ? undefined : this.run.dataOf(write);
    for (let thread = 0; data !== undefined && thread < data.length; thread++) this.join(data[thread]);
  }

  /** The thread reads what a write stored, and would go the same way whatever that was. */
  carry(write: number): void {
    const { run } = this;
    if (write < run.horizon || run.threadOf(write) === this.id) return;
    const owner = run.threadOf(write);
    // A thread's later write stands for its earlier ones, and so has to bring what they built on.
    if ((this.data?.[owner] ?? 0) >= write) return;
    this.data = merged(this.data ?? [], run.dataOf(write) ?? this.all[owner].data ?? [], owner, write);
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
      for (const source of sources) this.heed(source);
      if (position < run.horizon) continue;
      run.removeFlags(position, Flag.Retry);
      run.setClock(position, this.clock);
    }
  }
}
