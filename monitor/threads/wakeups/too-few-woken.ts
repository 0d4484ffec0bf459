/** `Atomics.store(gate, 0, OPEN); Atomics.notify(gate, 0, 1)` lets every thread through, but wakes only one of those that sleep. */
import { Flag, Op, isWrite } from '../../../vocabulary/events';
import { type Site, SiteFlag } from '../../../vocabulary/sites';
import { HarmDetector } from '../harm-detector';
import type { ThreadMonitor } from '../monitor';

/** A cell's latest change, with the notifies of one that followed it. */
interface Opening {
  write: number;
  notifies: number[];
}

export class TooFewWoken extends HarmDetector {
  private readonly openings = this.table<number, Opening>();
  /** By cell and thread, its last look at a cell that it can sleep on. */
  private readonly looks = this.table<number, Map<number, number>>();

  constructor(monitor: ThreadMonitor) {
    super(monitor, 'wakeup');
  }

  watches(op: Op, { flags }: Site): boolean {
    return op === Op.Notify || ((op === Op.Load || op === Op.Wait) && (flags & SiteFlag.Sleeps) !== 0);
  }

  onEvent(position: number): void {
    const { run, sites, openings } = this;
    const op = run.opOf(position);
    if (op === Op.Notify) this.onNotify(position);
    else if (
      (op === Op.Load || op === Op.Wait) &&
      sites.has(position, SiteFlag.Sleeps) &&
      !run.has(position, Flag.Compare)
    ) {
      const cell = run.cellOf(position);
      (this.looks.get(cell) ?? this.keep(this.looks, cell, new Map())).set(run.threadOf(position), position);
    } else if (openings.size > 0 && isWrite(op)) openings.delete(run.cellOf(position));
  }

  onEnd(): void {
    const { run, sites } = this;
    for (const [cell, { write, notifies }] of this.openings) {
      const starts = [...(this.looks.get(cell)?.values() ?? [])]
        .filter(
          (look) =>
            this.isKnown(Math.min(look, write)) &&
            run.threadOf(look) !== run.threadOf(write) &&
            this.wouldSleep(look, write),
        )
        .map((look) => sites.startOfTries(look));
      if (starts.length <= notifies.length) continue;
      const sleepers = starts.sort((a, b) => a - b).slice(0, notifies.length + 1);
      this.prover.prove({
        harm: 'too-few-woken',
        events: [...sleepers.slice(-2), notifies.at(-1)!],
        goal: { last: [...sleepers, write], ignoresGates: true },
        delays: sleepers.map((sleeper) => [write, sleeper]),
      });
    }
    this.openings.clear();
  }

  private onNotify(notify: number): void {
    const { run, openings } = this;
    const cell = run.cellOf(notify);
    const { writer } = this.monitor.cellOf(notify);
    const opening = openings.get(cell);
    const isOfOne = this.sites.has(notify, SiteFlag.WakesOne) && run.has(notify, Flag.Inert);
    if (isOfOne) this.followAll();
    // A thread that passes the signal on wakes the rest.
    if (!isOfOne || !this.isKnown(writer) || run.threadOf(writer) !== run.threadOf(notify)) openings.delete(cell);
    else if (opening?.write === writer) opening.notifies.push(notify);
    else if (this.sites.previous(notify) === writer) this.keep(openings, cell, { write: writer, notifies: [notify] });
  }

  /** Whether the thread got past the new value, and is known to sleep on the old one. */
  private wouldSleep(look: number, write: number): boolean {
    const { run, sites } = this;
    const start = sites.startOfTries(look);
    const hasPassed = look > write || run.opOf(look) === Op.Wait;
    const old = run.valueBefore(write);
    const hasSlept = start < write && run.valueBefore(start) === old && (start !== look || run.opOf(look) === Op.Wait);
    return hasPassed && (hasSlept || (old === 0 && sites.has(look, SiteFlag.WaitsOnZero)));
  }
}
