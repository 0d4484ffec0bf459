/**
 * `Atomics.add(replies, 0, 1); Atomics.notify(replies, 0)`: a thread that sees the new value needs no notify, and may be
 * in its next wait when that comes. If it trusts a single wait, it goes on before the next reply is there.
 */
import { Op, isAtomic, isWrite } from '../../../vocabulary/events';
import { SiteFlag } from '../../../vocabulary/sites';
import { HarmDetector } from '../harm-detector';
import type { ThreadMonitor } from '../monitor';

const MOST_EVENTS_BACK = 4096;

interface Woken {
  wait: number;
  /** The notify before the one that ended the wait. */
  late: number;
}

export class LateNotify extends HarmDetector {
  /** By cell, the last notify that followed a change by the same thread. */
  private readonly notifies = this.table<number, number>();
  /** By thread, its latest wait, until it looks at shared memory again. */
  private readonly woken = this.table<number, Woken>();

  constructor(monitor: ThreadMonitor) {
    super(monitor, 'wakeup');
  }

  watches(op: Op): boolean {
    return op === Op.Notify || op === Op.Wait;
  }

  onEvent(position: number): void {
    const { run, sites, woken } = this;
    const op = run.opOf(position);
    if (op === Op.Notify && this.monitor.cellOf(position).writer === sites.previous(position))
      this.keep(this.notifies, run.cellOf(position), position);
    if (op === Op.Wait && sites.has(position, SiteFlag.Sleeps)) {
      const late = this.notifies.get(run.cellOf(position));
      const isOthers = this.isKnown(late) && run.threadOf(late) !== run.threadOf(position);
      if (isOthers) this.followAll();
      if (isOthers) return void woken.set(run.threadOf(position), { wait: position, late });
    }
    if (woken.size === 0 || (op !== Op.Read && !isAtomic(op)) || sites.isNap(position)) return;
    const latest = woken.get(run.threadOf(position));
    woken.delete(run.threadOf(position));
    if (latest && this.isKnown(latest.late) && this.usesReply(position, latest)) this.propose(latest, position);
  }

  /** Whether the thread reads, with no check, what the notifier wrote between its two notifies. */
  private usesReply(read: number, { wait, late }: Woken): boolean {
    const { run, sites } = this;
    const isWoken = [...sites.before(read)].some((event) => event > wait && run.opOf(event) === Op.Wake);
    const isChecked = sites.has(read, SiteFlag.Repeated) || (isAtomic(run.opOf(read)) && sites.isCheck(read));
    if (!isWoken || isChecked || run.cellOf(read) === run.cellOf(wait)) return false;
    for (let write = read - 1; write > Math.max(late, read - MOST_EVENTS_BACK); write--)
      if (isWrite(run.opOf(write)) && run.overlap(write, read)) return run.threadOf(write) === run.threadOf(late);
    return false;
  }

  private propose({ wait, late }: Woken, read: number): void {
    const { run, sites } = this;
    const earlier = [...sites.before(wait)].find(
      (event) => run.opOf(event) === Op.Wait && run.cellOf(event) === run.cellOf(wait),
    );
    this.prover.prove({
      harm: 'late-notify',
      events: [wait, late, read],
      goal: { last: [wait, late], ignoresGates: true },
      delays:
        earlier && earlier < late
          ? [
              [earlier, late],
              [late, wait],
            ]
          : [[late, wait]],
    });
  }
}
