/**
 * A ticket lock never rests twice at one value, but it is a lock all the same:
 *
 *     const ticket = Atomics.add(next, 0, 1);  while (Atomics.load(serving, 0) !== ticket) wait();
 *
 * A thread whose ticket goes nowhere else does the same whichever it draws. So the draw is shown to the monitor as a
 * counter, and `serving` as a cell that is 1 while the lock is held and 0 otherwise.
 */
import { Flag, Op, isWrite } from '../../vocabulary/events';
import { type Site, SiteFlag } from '../../vocabulary/sites';
import type { AtomicAccess } from './cell';
import type { ThreadMonitor } from './monitor';
import { cellAt } from './run';

const DRAW = SiteFlag.DrawsTicket | SiteFlag.Contained;
const NOBODY = -1;

interface Lock {
  holder: number;
  /** By thread, its last write of the cell. */
  releases: Map<number, number>;
  /** The last write by a thread that had no ticket. */
  foreignWrite: number;
}

export class TicketLocks {
  private readonly locks = new Map<number, Lock>();
  /** By thread, the ticket that it has drawn and not yet been served on. */
  private readonly tickets: (number | undefined)[] = [];

  constructor(
    private readonly monitor: ThreadMonitor,
    private readonly sites: readonly Site[],
  ) {}

  has(space: number, lo: number): boolean {
    return this.locks.size > 0 && this.locks.has(cellAt(space, lo));
  }

  isWaiting(thread: number): boolean {
    return this.tickets[thread] !== undefined;
  }

  /** Passes an operation on to the monitor, as it is or as the step of a lock that it stands for. */
  take(thread: number, access: AtomicAccess): void {
    const { flags } = this.sites[access.site];
    if (access.op === Op.Update && (flags & (DRAW | SiteFlag.Result)) === DRAW) {
      this.tickets[thread] = access.before;
      access.flags |= Flag.Inert;
    } else if (this.tickets[thread] !== undefined || this.has(access.space, access.lo)) {
      const isWaiting = this.tickets[thread] !== undefined && (flags & SiteFlag.Retries) !== 0;
      const key = cellAt(access.space, access.lo);
      if (isWaiting && flags & SiteFlag.AwaitsEqual && !this.locks.has(key)) this.adopt(key, access);
      const lock = this.locks.get(key);
      if (lock) return isWaiting ? this.takeTry(thread, lock, access) : this.takeOther(thread, lock, access);
    }
    this.monitor.atomic(thread, access);
  }

  private adopt(key: number, { space, lo }: AtomicAccess): void {
    const origin = this.monitor.restartCell(space, lo);
    this.locks.set(key, { holder: NOBODY, releases: new Map(), foreignWrite: origin });
  }

  private takeTry(thread: number, lock: Lock, access: AtomicAccess): void {
    const { monitor } = this;
    if (access.op === Op.Load && access.before === this.tickets[thread] && lock.holder === NOBODY) {
      this.tickets[thread] = undefined;
      lock.holder = thread;
      monitor.gate(thread, lock.foreignWrite);
      monitor.atomic(thread, { ...access, op: Op.Update, before: 0, after: 1 });
    } else if (lock.holder !== NOBODY) {
      const isWait = access.op === Op.Wait;
      monitor.atomic(thread, {
        ...access,
        before: 1,
        after: isWait ? 1 : 0,
        flags: access.flags | (isWait ? 0 : Flag.Compare),
      });
    }
  }

  /** Whoever looks at the cell from outside the lock may be counting its sections, and so follows them all. */
  private takeOther(thread: number, lock: Lock, access: AtomicAccess): void {
    const { monitor } = this;
    const isHolder = lock.holder === thread;
    const before = lock.holder === NOBODY ? 0 : 1;
    // `Atomics.store(serving, 0, Atomics.load(serving, 0) + 1)` is a release, and no update that can be lost.
    access.flags |= Flag.Quiet;
    if (!isHolder) for (const release of lock.releases.values()) monitor.gate(thread, release);
    if (!isWrite(access.op)) return void monitor.atomic(thread, { ...access, before, after: before });
    const position = monitor.atomic(thread, { ...access, op: Op.Store, before, after: 0 });
    lock.holder = NOBODY;
    lock.releases.set(thread, position);
    if (!isHolder) lock.foreignWrite = position;
  }
}
