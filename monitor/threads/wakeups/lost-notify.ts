/**
 * A notify that can come before its wait, and leaves nothing for the wait to find:
 *
 *     if (inbox[0] === 0) Atomics.wait(bell, 0, 0);       // against `inbox[0] = job; Atomics.notify(bell, 0)`
 *
 * Counting the rings does not help if the count is read only after the look at the inbox. Nor does a flag that says
 * "asleep", if it is set only then.
 */
import { Flag, Op, isWrite } from '../../../vocabulary/events';
import { SiteFlag, dependsByValue } from '../../../vocabulary/sites';
import { HarmDetector } from '../harm-detector';
import type { ThreadMonitor } from '../monitor';
import type { Proposal } from '../prover';

const MOST_STEPS_TO_SAMPLE = 8;

export class LostNotify extends HarmDetector {
  /** By cell, a notify that is lost for good if it stays the only one. A steady tick would come again. */
  private readonly onlyNotifies = this.table<number, Proposal>();

  constructor(monitor: ThreadMonitor) {
    super(monitor, 'wakeup');
  }

  watches(op: Op): boolean {
    return op === Op.Notify;
  }

  onEvent(notify: number): void {
    const { run, monitor } = this;
    const cell = monitor.cellOf(notify);
    const isFirst = cell.notifyCount === 1;
    if (!isFirst) this.onlyNotifies.delete(run.cellOf(notify));
    // `while (Atomics.notify(bell, 0) === 0)` goes on until it is heard.
    if (run.has(notify, Flag.Unchanged) || !run.has(notify, Flag.Inert)) return;
    for (const [thread, wait] of cell.waits ?? []) {
      if (monitor.thread(thread).last !== wait || !this.isKnown(wait) || !this.sites.has(wait, SiteFlag.Sleeps))
        continue;
      if (!this.isDue(wait)) continue;
      const isBare = cell.writer === cell.origin && cell.episodes === 0;
      const start = isBare ? wait : this.sampleFor(wait);
      if (start === undefined) continue;
      const work = this.workMissed(start, notify);
      // A thread that has yet to say that it sleeps gets no notify at all.
      const passing = work !== undefined && isWrite(run.opOf(start)) ? work : notify;
      const proposal: Proposal = {
        harm: 'lost-notify',
        events: [notify, wait],
        goal: { last: [passing, start], ignoresGates: true },
        delays: [[start, passing]],
      };
      if (work !== undefined) this.prover.prove(proposal);
      else if (isBare && isFirst) this.keep(this.onlyNotifies, run.cellOf(notify), proposal);
    }
  }

  onEnd(): void {
    for (const proposal of this.onlyNotifies.values()) this.prover.prove(proposal);
    this.onlyNotifies.clear();
  }

  /** The load or the store that settled which value the wait sleeps on, if the thread looked at nothing else after it. */
  private sampleFor(wait: number): number | undefined {
    const { run, sites } = this;
    let isCompared = false;
    for (const earlier of sites.before(wait, MOST_STEPS_TO_SAMPLE)) {
      const op = run.opOf(earlier);
      const isTested = sites.isCheck(earlier) && sites.has(earlier, SiteFlag.Guard);
      if (run.cellOf(earlier) !== run.cellOf(wait)) {
        // The release of a lock may test what it finds, and is no look at the work.
        if (isTested && (op !== Op.Update || run.heldBy(earlier) === 0)) return undefined;
      } else if (op === Op.Store) {
        return run.valueAfter(earlier) === run.valueBefore(wait) ? earlier : undefined;
      } else if (op !== Op.Load) {
        return undefined;
      } else if (dependsByValue(sites.of(wait), sites.of(earlier))) {
        // In `while (Atomics.load(round, 0) === mine)` the sample is tested, but only against the cell itself.
        return !isTested || (isCompared && !sites.has(earlier, SiteFlag.Repeated)) ? earlier : undefined;
      } else isCompared = sites.has(earlier, SiteFlag.Matched);
    }
    return undefined;
  }

  /** The notifier's change of something whose check sent the other thread to sleep. */
  private workMissed(start: number, notify: number): number | undefined {
    const { run, sites } = this;
    const checks = [...sites.before(start)].filter(
      (check) => sites.isCheck(check) && run.cellOf(check) !== run.cellOf(start) && sites.decides(check, start),
    );
    for (const event of sites.before(notify)) {
      // It waits for the other to be asleep.
      if (run.cellOf(event) === run.cellOf(notify) && sites.has(event, SiteFlag.Stalls)) return undefined;
      if (isWrite(run.opOf(event)) && checks.some((check) => check < event && run.overlap(check, event))) return event;
    }
    return undefined;
  }
}
