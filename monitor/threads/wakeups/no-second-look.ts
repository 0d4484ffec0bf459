/** `if (count === 0) wait(); count--`: another thread can take what was signalled before the woken one goes on. */
import { Op, isAccess, isWrite } from '../../../vocabulary/events';
import { SiteFlag } from '../../../vocabulary/sites';
import { HarmDetector } from '../harm-detector';
import type { ThreadMonitor } from '../monitor';
import type { Thread } from '../thread';

const MOST_STEPS_TO_ACT = 64;
const MOST_EVENTS_BACK = 4096;

/** A thread that has been woken, and has yet to touch again what it checked before it slept. */
interface Woken {
  checks: number[];
  wake: number;
  /** Its first event after the wake. */
  next: number;
}

interface Window {
  check: number;
  /** The events between the check and the wake, by other threads, that wrote something. */
  signals: number[];
  wake: number;
  next: number;
  act: number;
}

export class NoSecondLook extends HarmDetector {
  private readonly woken = this.table<number, Woken>();
  /** By a site that can make the check fail again: its own, if its thread takes what it waited for, or that of the write which it found. */
  private readonly windows = this.table<number, Window>();

  constructor(monitor: ThreadMonitor) {
    super(monitor, 'wakeup');
  }

  watches(op: Op): boolean {
    return op === Op.Wake;
  }

  onEvent(position: number, thread: Thread): void {
    const { run } = this;
    if (this.woken.size > 0 && !this.sites.isNap(position)) this.follow(position);
    if (run.opOf(position) === Op.Wake && !thread.askedForRest && this.isDue(position)) this.onWake(position);
    const window = this.windows.size > 0 ? this.windows.get(run.siteOf(position)) : undefined;
    if (window) this.tryThief(window, position);
  }

  private onWake(wake: number): void {
    const { sites } = this;
    const isSingle = (check: number): boolean =>
      sites.isCheck(check) &&
      sites.carriersOf(check).every(({ flags }) => !(flags & (SiteFlag.Repeated | SiteFlag.Matched)));
    const checks = [...sites.before(wake)].filter((check) => isSingle(check) && sites.decides(check, wake));
    if (checks.length === 0) return;
    this.followAll();
    this.woken.set(this.run.threadOf(wake), { checks, wake, next: 0 });
  }

  private follow(position: number): void {
    const { run, sites } = this;
    const thread = run.threadOf(position);
    const woken = this.woken.get(thread);
    if (!woken) return;
    woken.next ||= position;
    const isOver =
      !this.isKnown(woken.checks.at(-1)) || run.ordinalOf(position) - run.ordinalOf(woken.wake) > MOST_STEPS_TO_ACT;
    const check =
      isOver || !isAccess(run.opOf(position)) ? undefined : woken.checks.find((each) => run.overlap(each, position));
    // A look at anything that a waker may have changed, other than a lock, can be the second one.
    const looksAgain =
      sites.has(position, SiteFlag.Guard) &&
      sites.isCheck(position) &&
      (check !== undefined || run.opOf(position) === Op.Read);
    if (isOver || looksAgain) this.woken.delete(thread);
    else if (check !== undefined && isWrite(run.opOf(position))) {
      this.woken.delete(thread);
      this.close(woken, position);
    }
  }

  private close({ checks, wake, next }: Woken, act: number): void {
    const { run } = this;
    const others: number[] = [];
    for (let position = Math.max(run.horizon, act - MOST_EVENTS_BACK); position < act; position++)
      if (run.threadOf(position) !== run.threadOf(act) && isAccess(run.opOf(position))) others.push(position);
    this.monitor.budget.spend(MOST_EVENTS_BACK);
    for (const check of checks) {
      const writes = others.filter((event) => isWrite(run.opOf(event)));
      const signals = writes.filter((write) => write > check);
      // Where the waker hands a lock straight over, the check stays true and keeps others out.
      if (!signals.some((write) => run.overlap(write, check))) continue;
      const rival = run.overlap(check, act)
        ? check
        : writes.findLast((write) => write < check && run.overlap(write, check));
      if (rival === undefined) continue;
      const window = this.keep(this.windows, run.siteOf(rival), { check, signals, wake, next, act });
      const peers = others.filter((event) => run.siteOf(event) === run.siteOf(rival) && event !== rival);
      for (const peer of peers.slice(-2)) this.tryThief(window, peer);
    }
  }

  private tryThief({ check, signals, wake, next, act }: Window, thief: number): void {
    const { run, sites } = this;
    if (!this.isKnown(check) || run.threadOf(thief) === run.threadOf(check) || !run.overlap(thief, check)) return;
    const entry = sites.outermostLockOf(thief);
    // The waker, or the sleeper on its way, may have left a claim that turns the other back.
    const claims = [
      ...signals,
      ...[...sites.before(wake)].filter((event) => event > check && isWrite(run.opOf(event))),
    ];
    const looks = [...sites.before(thief)].filter(
      (event) => event > entry && sites.isCheck(event) && !run.overlap(event, check),
    );
    if (looks.some((look) => claims.some((claim) => run.overlap(look, claim)))) return;
    this.prover.prove({
      harm: 'no-second-look',
      events: [check, thief, act],
      goal: { present: [wake], last: [looks.at(-1) ?? thief], absent: [next] },
      delaysLocks: true,
      delays:
        thief < wake
          ? [
              [entry, next],
              [next, thief],
            ]
          : [[next, thief]],
    });
  }
}
