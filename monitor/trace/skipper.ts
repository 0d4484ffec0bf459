/**
 * Leaves out of a second pass the parts of a trace that no race needs. The search goes back only to the start of a critical
 * section that is still open, and on only to its end. So it never passes a moment at which no lock is held.
 */
import type { ThreadMonitor } from '../threads/monitor';
import { NEVER } from '../threads/thread';
import { Effect } from './event';

/** The events after the position `calm`, at which no lock was held, up to `last`. */
export interface Lifetime {
  calm: number;
  last: number;
}

/** Anything shorter is not worth forgetting the events before it. */
const LEAST_SKIPPED = 1024;

export class Skipper {
  /** How many events have been left out so far. */
  skipped = 0;
  private position = 0;
  private heldLocks = 0;
  private skipsUntil = 0;
  private playsUntil = 0;
  /** Those that have yet to begin, the earliest last. */
  private readonly lifetimes: Lifetime[];

  /** `lifetimes` are those of the variables that may race. */
  constructor(
    private readonly monitor: ThreadMonitor,
    lifetimes: Lifetime[],
  ) {
    this.lifetimes = lifetimes.sort((one, other) => other.calm - one.calm);
  }

  /** Call it for each event in turn. */
  skips(thread: number, effect: Effect): boolean {
    if (this.position >= this.playsUntil && this.heldLocks === 0) this.lookAhead();
    if (++this.position <= this.skipsUntil) {
      this.monitor.thread(thread).count++;
      return true;
    }
    if (effect === Effect.Acquire) this.heldLocks++;
    else if (effect === Effect.Release) this.heldLocks--;
    return false;
  }

  private lookAhead(): void {
    const { monitor, position, lifetimes } = this;
    while (lifetimes.length > 0 && lifetimes.at(-1)!.last <= position) lifetimes.pop();
    const { calm, last } = lifetimes.pop() ?? { calm: NEVER, last: NEVER };
    this.playsUntil = last;
    if (calm - position < LEAST_SKIPPED) return;
    monitor.finish(false);
    monitor.run.forgetAll();
    this.skipsUntil = calm;
    this.skipped += calm - position;
    monitor.budget.earn(calm - position);
  }
}
