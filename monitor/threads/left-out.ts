/** How many accesses the monitor was not shown. A replay finds its place by counting, and has to count those too. */
import type { ThreadRun } from './run';

export interface LeftOutAccesses {
  thread: number;
  site: number;
  isPlain: boolean;
  lo: number;
  hi: number;
  count: number;
}

export class LeftOut {
  private readonly entries: (LeftOutAccesses & { after: number })[] = [];

  constructor(private readonly run: ThreadRun) {}

  /** They came after every event that has been shown so far. */
  add(accesses: LeftOutAccesses): void {
    const { entries, run } = this;
    const half = entries.length >> 1;
    if (half > 0 && entries[half].after < run.horizon) entries.splice(0, half);
    entries.push({ ...accesses, after: run.end });
  }

  /** Those of an event's thread that came before it, and not before the position `since`. */
  before(position: number, since: number): LeftOutAccesses[] {
    const own = this.run.threadOf(position);
    return this.entries.filter(({ thread, after }) => thread === own && after >= since && after < position);
  }
}
