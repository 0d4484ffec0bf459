/** One atomic cell: where it rests, and the episode that it is in. */
import type { Op } from '../../vocabulary/events';

/** An `Atomics` operation that is about to become an event. */
export interface AtomicAccess {
  op: Op;
  site: number;
  space: number;
  lo: number;
  width: number;
  before: number;
  /** For a compare-exchange that failed, the value that it hoped for. */
  after: number;
  flags: number;
  /** Set for a load whose thread would go the same way on any value above this. */
  threshold?: number;
}

export class Cell {
  value: number;
  /** The write that set the resting value, or 0 if the cell began with it. */
  origin = 0;
  /** The last write to change the value. */
  writer = 0;
  /** Where its thread had got to at the last write that has no event of its own. Whoever reads the cell follows that too. */
  release = 0;
  /** The opener of the episode under way, and of the last one that ended. */
  opener = 0;
  lastOpener = 0;
  episodes = 0;
  /** Tells it from every other cell: the position at which it was first taken as a lock. */
  number = 0;
  latest = 0;
  /** See `rises.ts`. */
  rises: number[] | undefined = undefined;
  notifyCount = 0;
  notifies: number[] | undefined = undefined;
  /** For each thread that may be blocked here, its wait. */
  waits: Map<number, number> | undefined = undefined;

  constructor(
    readonly offset: number,
    public rest: number,
  ) {
    this.value = rest;
  }

  restartFrom(value: number, origin: number): void {
    this.rest = this.value = value;
    this.origin = this.writer = origin;
    this.opener = this.lastOpener = 0;
  }
}
