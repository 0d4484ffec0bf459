/**
 * A notify that can come before its wait, and leaves nothing for the wait to find:
 *
 *     if (inbox[0] === 0) Atomics.wait(bell, 0, 0);       // against `inbox[0] = job; Atomics.notify(bell, 0)`
 *
 * Counting the rings does not help if the count is read only after the look at the inbox.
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

  onEvent(notify: number): void {
    const { run, monitor } = this;
    if (run.opOf(notify) !== Op.Notify) return;
    const cell = monitor.cellOf(notify);
    const isFirst = cell.notifyCount === 1;
    if (!isFirst) this.onlyNotifies.delete(run.cellOf(notify));
    // `while (Atomics.notify(bell, 0) === 0)` goes on until it is heard.
    if (run.has(notify, Flag.Unchanged) || !run.has(notify, Flag.Inert)) return;
    for (const [thread, wait] of cell.waits ?? []) {
      if (monitor.thread(thread).last !== wait || !this.isKnown(wait) || !this.sites.has(wait, SiteFlag.Sleeps))
        continue;
      const isBare = cell.writer === cell.origin && cell.episodes === 0;
      const start = isBare ? wait : this.sampleFor(wait);
      if (start === undefined) continue;
      const work = this.workMissed(start, notify);
      const proposal: Proposal = {
        harm: 'lost-notify',
        events: [notify, wait],
        goal: { last: [notify, start], ignoresGates: true },
        delays: [[start, notify]],
      };
      if (work) this.prover.prove(proposal);
      else if (isBare && isFirst) this.keep(this.onlyNotifies, run.cellOf(notify), proposal);
    }
  }

  onEnd(): void {
    for (const proposal of this.onlyNotifies.values()) this.prover.prove(proposal);
    this.onlyNotifies.clear();
  }

  /** The load that gave the wait its value, if the thread looked at nothing from there to the wait. */
  private sampleFor(wait: number): number | undefined {
    const { run, sites } = this;
    for (const earlier of sites.before(wait, MOST_STEPS_TO_SAMPLE)) {
      if (sites.isCheck(earlier) && sites.has(earlier, SiteFlag.Guard)) {
        // The release of a lock may test what it finds, and is no look at the work.
        if (run.opOf(earlier) !== Op.Update || run.heldBy(earlier) === 0) return undefined;
      } else if (run.opOf(earlier) === Op.Load && run.cellOf(earlier) === run.cellOf(wait))
        return dependsByValue(sites.of(wait), sites.of(earlier)) ? earlier : undefined;
    }
    return undefined;
  }

  /** Whether the notifier has just changed something whose check sent the other thread to sleep. */
  private workMissed(start: number, notify: number): boolean {
    const { run, sites } = this;
    const checks = [...sites.before(start)].filter(
      (check) => sites.isCheck(check) && run.cellOf(check) !== run.cellOf(start) && sites.decides(check, start),
    );
    return [...sites.before(notify)].some(
      (write) => isWrite(run.opOf(write)) && checks.some((check) => check < write && run.overlap(check, write)),
    );
  }
}
