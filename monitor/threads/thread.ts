import { Flag } from '../../vocabulary/events';
import type { Cell } from './cell';
import { Clock } from './clocks';
import type { ThreadRun } from './run';

/** Beyond every position, and still a small integer. */
export const NEVER = 2 ** 31 - 1;

/** One thread of a run, as of its latest event. */
export class Thread {
  readonly clock = new Clock();
  /** How often that has changed. */
  joins = 0;
  /** What its reads that steer nothing have seen. */
  readonly data = new Clock();
  last = 0;
  count = 0;
  /** The opener of the innermost episode that it holds. */
  held = 0;
  /** How many declared windows it is inside, such as calls of `atomic(fn)`, and where the outermost began. */
  declaredDepth = 0;
  declaredSince = 0;
  /** Where its present series of a module's own atomic operations began: see `repeats.ts`. */
  aloneSince = NEVER;
  /** Events of other threads that its next event must follow. */
  gates: number[] = [];
  /** The cell that it may be trying to lock, and how many tries it has made. */
  trying: Cell | undefined = undefined;
  tryCount = 0;
  /** The first `tryCount` of these are the tries, and the events that each saw. */
  private readonly tried: number[] = [];
  private readonly triedSources: (number | number[])[] = [];
  /** Whether one of the tries asked for the resting value, as only a lock's would. */
  askedForRest = false;

  constructor(
    private readonly run: ThreadRun,
    readonly id: number,
    private readonly all: readonly Thread[],
  ) {}

  /** Whether it is outside every episode that it has opened, and every declared window. */
  get holdsNothing(): boolean {
    const { run } = this;
    for (let opener = this.held; opener >= run.horizon; opener = run.heldBy(opener))
      if (run.closerOf(opener) === 0) return false;
    return this.declaredDepth === 0;
  }

  /** The last event of `thread` that this thread's next event needs. */
  seen(thread: number): number {
    return this.clock.at(thread);
  }

  hasSeen(position: number): boolean {
    if (position < this.run.horizon) return true;
    const thread = this.run.threadOf(position);
    return thread === this.id || this.seen(thread) >= position;
  }

  join(position: number): void {
    if (this.hasSeen(position)) return;
    const { run } = this;
    const owner = this.all[run.threadOf(position)];
    this.aloneSince = owner.aloneSince = NEVER;
    // Tries that another thread builds on can no longer be skipped.
    if (owner.tryCount > 0 && owner.tried[0] <= position) owner.keepTries();
    this.clock.join(owner.id, position, run.clocks, run.clockOf(position));
    this.joins++;
  }

  /** The thread goes by the value that a write stored. */
  heed(write: number): void {
    const { run } = this;
    this.join(write);
    if (write < run.horizon || !run.hasData) return;
    const data = run.dataOf(write);
    for (let thread = 0; thread < run.clocks.lengthOf(data); thread++) this.join(run.clocks.at(data, thread));
  }

  /** The thread reads what a write stored, and would go the same way whatever that was. */
  carry(write: number): void {
    const { run } = this;
    if (write < run.horizon || run.threadOf(write) === this.id) return;
    const owner = run.threadOf(write);
    // A thread's later write stands for its earlier ones, and so has to bring what they built on.
    if (this.data.at(owner) >= write) return;
    this.data.join(owner, write, run.clocks, run.dataOf(write) || run.clocks.copyOf(this.all[owner].data));
  }

  listTries(): number[] {
    return this.tried.slice(0, this.tryCount);
  }

  addTry(position: number, sources: number | number[]): void {
    this.tried[this.tryCount] = position;
    this.triedSources[this.tryCount++] = sources;
  }

  /** The tries ended in the lock being taken, so what they saw made no difference. */
  dropTries(): void {
    this.trying = undefined;
    this.askedForRest = false;
    this.tryCount = 0;
  }

  /** The thread did something else instead, so the tries were ordinary reads. */
  keepTries(): void {
    const { run, tryCount } = this;
    this.dropTries();
    for (let i = 0; i < tryCount; i++) {
      const position = this.tried[i];
      const sources = this.triedSources[i];
      if (typeof sources === 'number') this.heed(sources);
      else for (const source of sources) this.heed(source);
      if (position < run.horizon) continue;
      run.removeFlags(position, Flag.Retry);
      run.setClock(position, this.clock);
    }
  }
}
