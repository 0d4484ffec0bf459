/** What the detectors share that know the source, and that each propose one harm. */
import { type Op, isWrite } from '../../vocabulary/events';
import type { Site } from '../../vocabulary/sites';
import { isDue } from '../budget';
import type { Detector } from './audience';
import type { ThreadMonitor } from './monitor';
import { Prover } from './prover';
import type { ThreadRun } from './run';
import { ThreadSites } from './sites';
import type { Thread } from './thread';

/** No table of a detector grows past this. */
const MOST_ENTRIES = 1 << 14;
const MOST_EVENTS_SCANNED = 1 << 15;

export abstract class HarmDetector implements Detector {
  protected readonly run: ThreadRun;
  protected readonly sites: ThreadSites;
  protected readonly prover: Prover;
  private meetings: number[] = [];
  private readonly tables: Map<unknown, unknown>[] = [];

  constructor(
    protected readonly monitor: ThreadMonitor,
    kind: 'deadlock' | 'wakeup' | 'atomicity',
  ) {
    this.run = monitor.run;
    this.sites = new ThreadSites(monitor.run, monitor.options.sites!);
    this.prover = new Prover(monitor, kind);
  }

  abstract watches(op: Op, site: Site): boolean;

  abstract onEvent(position: number, thread: Thread): void;

  reset(): void {
    this.prover.reset();
    this.meetings = [];
    for (const table of this.tables) table.clear();
  }

  /** Asks to be shown every event, and not only those that it watches. */
  protected followAll(): void {
    this.monitor.detectors.follow(this);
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

  /** Whether an event is worth a close look. Those of a hot site are ever more rarely. */
  protected isDue(position: number): boolean {
    const site = this.run.siteOf(position);
    return isDue((this.meetings[site] = (this.meetings[site] ?? 0) + 1));
  }

  /** The writes of an access's place before `end`, oldest first. Returns nothing if the run is too long to tell. */
  protected writesOver(access: number, end: number): number[] | undefined {
    const { run, monitor } = this;
    const start = Math.max(1, monitor.floor);
    if (start < run.horizon || end - start > MOST_EVENTS_SCANNED) return undefined;
    const writes: number[] = [];
    for (let event = start; event < end; event++)
      if (isWrite(run.opOf(event)) && run.overlap(event, access)) writes.push(event);
    monitor.budget.spend(end - start);
    return writes;
  }

  protected isKnown(position: number | undefined): position is number {
    return position !== undefined && position >= this.run.horizon;
  }
}
