/** What the detectors share that know the source, and that each propose one harm. */
import type { ThreadMonitor, Detector } from './monitor';
import { Prover } from './prover';
import type { ThreadRun } from './run';
import { ThreadSites } from './sites';
import type { Thread } from './thread';

/** No table of a detector grows past this. */
const MOST_ENTRIES = 1 << 14;

export abstract class HarmDetector implements Detector {
  protected readonly run: ThreadRun;
  protected readonly sites: ThreadSites;
  protected readonly prover: Prover;
  private readonly tables: Map<unknown, unknown>[] = [];

  constructor(
    protected readonly monitor: ThreadMonitor,
    kind: 'deadlock' | 'wakeup' | 'atomicity',
  ) {
    this.run = monitor.run;
    this.sites = new ThreadSites(monitor.run, monitor.options.sites!);
    this.prover = new Prover(monitor, kind);
  }

  abstract onEvent(position: number, thread: Thread): void;

  reset(): void {
    this.prover.reset();
    for (const table of this.tables) table.clear();
  }

  /** A table that is emptied between tests. */
  protected table<Key, Value>(): Map<Key, Value> {
    const table = new Map<Key, Value>();
    this.tables.push(table);
    return table;
  }

  /** Stores an entry, and makes room by forgetting the oldest. */
  protected keep<Key, Value>(table: Map<Key, Value>, key: Key, value: Value): Value {
    if (table.set(key, value).size > MOST_ENTRIES) table.delete(table.keys().next().value!);
    return value;
  }

  protected isKnown(position: number | undefined): position is number {
    return position !== undefined && position >= this.run.horizon;
  }
}
