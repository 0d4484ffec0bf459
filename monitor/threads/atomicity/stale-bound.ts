/** `n = buffer.length()` in one section and `buffer.copy(n)` in the next, where another thread changes length and contents together. */
import { Op } from '../../../vocabulary/events';
import { type Site, SiteFlag, dependsByValue } from '../../../vocabulary/sites';
import { HarmDetector } from '../harm-detector';
import type { ThreadMonitor } from '../monitor';

const MOST_WINDOWS = 8;

interface Window {
  bound: number;
  use: number;
}

export class StaleBound extends HarmDetector {
  /** By the site of the use. */
  private readonly windows = this.table<number, Window>();

  constructor(monitor: ThreadMonitor) {
    super(monitor, 'atomicity');
  }

  watches(op: Op, { flags }: Site): boolean {
    return op === Op.Read && !(flags & SiteFlag.Contained);
  }

  onEvent(position: number): void {
    const { run } = this;
    const op = run.opOf(position);
    if (run.heldBy(position) < run.horizon) return;
    if (op === Op.Read && this.isDue(position)) this.onRead(position);
    else if (op === Op.Write && this.windows.size > 0)
      for (const window of this.windows.values()) this.onWrite(position, window);
  }

  private onRead(use: number): void {
    const { run, sites, windows } = this;
    const section = run.heldBy(use);
    const reads = [...sites.before(use)].filter(
      (event) => run.opOf(event) === Op.Read && run.lockOf(event) === run.lockOf(use),
    );
    // The value comes back from one call, and is an argument of another. Their common callers have no part in it.
    const isPassedOn = (read: number): boolean => {
      const [sources, sinks] = [sites.carriersOf(read), sites.levelsOf(use)];
      const isCommon = (site: Site): boolean =>
        [sources, sinks].every((levels) =>
          levels.some(({ unit, index }) => unit === site.unit && index === site.index),
        );
      return sinks
        .slice(1)
        .some((sink) => !isCommon(sink) && sources.some((source) => !isCommon(source) && dependsByValue(sink, source)));
    };
    const bound = reads.find((read) => read < section && !run.overlap(read, use) && isPassedOn(read));
    if (bound === undefined || reads.some((read) => read > section && run.overlap(read, bound))) return;
    this.followAll();
    windows.set(run.siteOf(use), { bound, use });
    if (windows.size > MOST_WINDOWS) windows.delete(windows.keys().next().value!);
  }

  private onWrite(write: number, { bound, use }: Window): void {
    const { run, sites } = this;
    if (!this.isKnown(bound) || run.threadOf(write) === run.threadOf(use)) return;
    const other = run.overlap(write, bound) ? use : run.overlap(write, use) ? bound : 0;
    const isPart = (event: number): boolean =>
      event > run.heldBy(write) && run.opOf(event) === Op.Write && run.overlap(event, other);
    if (other === 0 || ![...sites.before(write)].some(isPart)) return;
    this.prover.prove({
      harm: 'stale-bound',
      events: [bound, write, use],
      goal: { present: [bound], last: [write], absent: [run.heldBy(use)] },
      delaysLocks: true,
      delays: [[run.heldBy(use), write]],
    });
  }
}
