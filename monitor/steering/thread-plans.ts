import { Flag, Op, isAccess, isAtomic, isWrite } from '../../vocabulary/events';
import { type Point, type ThreadHold, functionKey, siteKey, wordsFor } from '../../vocabulary/plans';
import { type Site, SiteFlag } from '../../vocabulary/sites';
import type { Prediction } from '../prediction';
import { heldAt } from '../threads/held';
import type { Detector } from '../threads/audience';
import type { ThreadMonitor } from '../threads/monitor';
import { NO_ROW } from '../threads/run';
import { ThreadSites } from '../threads/sites';

type IsTaking = 'yes' | 'no' | 'as recorded';

const MOST_FLIPS = 200;
const MOST_PLACES = 1 << 16;

/** Turns witnesses between threads into holds. As a detector it also collects conflicting pairs whose other order is worth a try. */
export class ThreadPlanner implements Detector {
  private readonly flips = new Map<string, ThreadHold[]>();
  private readonly places = new Map<number, { write: number; read: number }>();
  /** For each cell, its latest wait, and the notify that has come since. */
  private readonly wakings = new Map<number, { wait: number; notify: number }>();
  /** By thread, the write that its latest poll through `waitAsync` saw. */
  private readonly polled = new Map<number, number>();

  constructor(
    private readonly monitor: ThreadMonitor,
    private readonly sites: readonly Site[],
  ) {}

  reset(): void {
    this.places.clear();
    this.wakings.clear();
  }

  takeFlips(): ThreadHold[][] {
    const flips = [...this.flips.values()];
    this.flips.clear();
    return flips;
  }

  holdsFor({ kind, events, witness, delays, delaysLocks }: Prediction): ThreadHold[] {
    const { run } = this.monitor;
    const isTaking = delaysLocks ? 'as recorded' : 'no';
    if (delays)
      return [...new Set(delays.map(([held]) => held))].map((held) => ({
        kind: 'thread',
        at: this.pointOf(held, isTaking),
        until: delays.flatMap(([other, until]) => (other === held ? this.pointOf(until, isTaking) : [])),
      }));
    if (kind === 'deadlock') {
      const waits = events.filter((_, i) => i % 2 === 1).map((wait) => this.pointOf(wait, 'yes'));
      return waits.map((at) => ({ kind: 'thread', at, until: waits.filter((other) => other !== at) }));
    }
    if (kind === 'atomicity') {
      const [opening, intruder, closing] = events;
      const at = this.outside(closing, intruder, opening);
      // A taking stops at the first atomic step in its function, which could be the opening itself.
      return [
        {
          kind: 'thread',
          at: this.pointOf(at, at === closing ? 'no' : 'as recorded'),
          until: [this.pointOf(intruder)],
          after: this.pointOf(opening, 'no'),
        },
      ];
    }
    if (kind === 'rule')
      return events.flatMap((mark, i) =>
        mark < events[i - 1] ? [this.hold(this.outside(mark, events[i - 1], 0), events[i - 1])] : [],
      );
    const [first, second] = events;
    const body = witness.order.slice(0, -2);
    const drop = body.findIndex((position, i) => position < body[i - 1]);
    const postponed = drop < 0 ? [] : body.slice(drop);
    const own = postponed.find(
      (position) => run.threadOf(position) === run.threadOf(first) && this.isSteerable(position),
    );
    // If the other thread needs some of what was postponed, that has to be let go of sooner.
    const needing = postponed.find(
      (position) => run.threadOf(position) === run.threadOf(second) && this.isSteerable(position),
    );
    const ahead = needing
      ? body
          .slice(0, drop)
          .findLast((position) => run.threadOf(position) === run.threadOf(second) && this.isSteerable(position))
      : second;
    const last = { ...this.hold(first, second), goesFirst: isWrite(run.opOf(second)) && !isWrite(run.opOf(first)) };
    if (own && ahead) return [this.hold(own, ahead), ...(needing ? [this.hold(needing, first)] : []), last];
    const [closesFirst, closesSecond] = [this.writeThatCloses(first, second), this.writeThatCloses(second, first)];
    if (closesFirst) return [this.hold(closesFirst, first), last];
    // The second thread then stays at its access, or nothing would show that both could be there at once.
    if (closesSecond) return [this.hold(closesSecond, second), { ...this.hold(second, first), goesFirst: true }, last];
    return [last];
  }

  /**
   * A thread may have come to `access` on a value that lasted only a moment. This is the write by which the thread of
   * `other` replaced that value on its own way there, or 0. Unless it waits, another run takes another branch.
   */
  private writeThatCloses(access: number, other: number): number {
    const { run, floor } = this.monitor;
    const oldest = Math.max(run.horizon, floor, 1);
    const previous = run.previousOf(access);
    const loads = new Map<number, number>();
    for (let at = previous; at >= oldest && run.opOf(at) <= Op.Load; at = run.previousOf(at))
      if (run.opOf(at) === Op.Load && !run.has(at, Flag.Inert) && !loads.has(run.cellOf(at)))
        loads.set(run.cellOf(at), at);
    let write = 0;
    for (let at = other; loads.size > 0 && at >= oldest && !run.needs(previous, at); at = run.previousOf(at)) {
      const isChange = isAtomic(run.opOf(at)) && isWrite(run.opOf(at)) && !run.has(at, Flag.Unchanged);
      if (isChange && at > (loads.get(run.cellOf(at)) ?? Infinity)) write = at;
    }
    return write;
  }

  onEvent(second: number): void {
    const { run } = this.monitor;
    const op = run.opOf(second);
    if ((op === Op.Wait || op === Op.Notify) && this.flips.size < MOST_FLIPS) this.onWaking(second);
    if (isAtomic(op) && this.flips.size < MOST_FLIPS) this.onPolling(second);
    if (!this.isSteerable(second) || op === Op.Mark || this.flips.size >= MOST_FLIPS) return;
    if (this.places.size > MOST_PLACES) this.places.clear();
    const place = this.places.get(run.cellOf(second)) ?? { write: 0, read: 0 };
    const previous = run.previousOf(second);
    for (const other of isWrite(op) ? [place.write, place.read] : [place.write]) {
      if (other < Math.max(run.horizon, this.monitor.floor) || run.threadOf(other) === run.threadOf(second)) continue;
      const opener = run.openerOf(other);
      const first = this.outside(
        opener >= run.horizon && run.closerOf(opener) === other && run.threadOf(opener) === run.threadOf(other)
          ? opener
          : other,
        second,
        0,
      );
      const key = `${run.threadOf(first)} ${run.siteOf(first)} ${run.siteOf(second)}`;
      if (!this.flips.has(key) && !(previous >= run.horizon && run.needs(previous, first)))
        this.flips.set(key, [this.hold(first, second)]);
    }
    this.places.set(run.cellOf(second), { ...place, [isWrite(op) ? 'write' : 'read']: second });
  }

  /** A thread that comes late to its wait needs no notify, which is then free to wake its next wait too soon. */
  private onWaking(position: number): void {
    const { run, floor } = this.monitor;
    const cell = run.cellOf(position);
    const { wait, notify } = this.wakings.get(cell) ?? { wait: 0, notify: 0 };
    if (this.wakings.size > MOST_PLACES) this.wakings.clear();
    const isWait = run.opOf(position) === Op.Wait;
    this.wakings.set(cell, isWait ? { wait: position, notify: 0 } : { wait, notify: position });
    const isRemembered = Math.min(wait, notify) >= Math.max(run.horizon, floor, 1);
    if (!isWait || !isRemembered || run.threadOf(wait) !== run.threadOf(position)) return;
    const key = `late ${run.siteOf(wait)} ${run.siteOf(notify)}`;
    if (!this.flips.has(key)) this.flips.set(key, [this.hold(wait, notify), this.hold(notify, position)]);
  }

  /** A poll through `waitAsync` does not block its thread, which may move on before the value that ended the poll has come. */
  private onPolling(position: number): void {
    const { run, floor } = this.monitor;
    const thread = run.threadOf(position);
    const { flags } = this.sites[run.siteOf(position)];
    const seen = this.polled.get(thread) ?? 0;
    if (flags & SiteFlag.AwaitsEqual && !(flags & SiteFlag.Retries))
      this.polled.set(thread, this.monitor.cellOf(position).writer);
    if (!isWrite(run.opOf(position)) || !this.polled.delete(thread) || seen < Math.max(run.horizon, floor)) return;
    const key = `poll ${run.siteOf(seen)} ${run.siteOf(position)}`;
    if (run.threadOf(seen) !== thread && !this.flips.has(key)) this.flips.set(key, [this.hold(seen, position)]);
  }

  private isSteerable(position: number): boolean {
    const { run } = this.monitor;
    const op = run.opOf(position);
    return ((isAccess(op) && op !== Op.Wait) || op === Op.Mark) && !run.has(position, Flag.Retry);
  }

  /** Where to stop a thread before `position` so that it holds no lock that `other` is under. It stays after `since`. */
  private outside(position: number, other: number, since: number): number {
    const { run } = this.monitor;
    const needed = heldAt(run, other).map((opener) => run.cellOf(opener));
    return (
      heldAt(run, position).findLast((opener) => opener > since && needed.includes(run.cellOf(opener))) ?? position
    );
  }

  private hold(at: number, until: number): ThreadHold {
    const { run } = this.monitor;
    const [own, other] = run.overlap(at, until) ? run.meetingOf(at, until) : [];
    return {
      kind: 'thread',
      at: this.pointOf(at, 'as recorded', own?.[0]),
      until: [this.pointOf(until, 'as recorded', other?.[0])],
    };
  }

  /** If an event counts as the taking of a lock, the resting value that it takes the lock from. */
  private valueTakenAt(position: number, isTaking: IsTaking): number | undefined {
    const { run } = this.monitor;
    if (isTaking === 'no') return undefined;
    // A counter's first step is no lock, and may come later in another run.
    if (run.opOf(position) === Op.Update && run.openerOf(position) === position && !run.has(position, Flag.Inert))
      return run.valueBefore(position);
    if (isTaking === 'as recorded') return undefined;
    return run.has(position, Flag.Compare) ? run.valueAfter(position) : 0;
  }

  /** The order of a ticket lock's sections is settled where the tickets are drawn. */
  private drawFor(position: number): number | undefined {
    const { run } = this.monitor;
    const sites = new ThreadSites(run, this.sites);
    if (
      !sites.has(position, SiteFlag.AwaitsEqual) ||
      (run.opOf(position) !== Op.Update && !run.has(position, Flag.Compare))
    )
      return undefined;
    return [...sites.before(position)].find((earlier) => sites.has(earlier, SiteFlag.DrawsTicket));
  }

  /** `row` is the byte at which to stop in an access with gaps. By default it is the first. */
  private pointOf(position: number, isTaking: IsTaking = 'as recorded', row?: number): Point {
    const { run, floor } = this.monitor;
    const draw = this.drawFor(position);
    if (draw !== undefined) return this.pointOf(draw, 'no');
    const site = this.sites[run.siteOf(position)];
    const op = run.opOf(position);
    const takes = this.valueTakenAt(position, isTaking);
    const keyOf = takes === undefined ? siteKey : functionKey;
    const key = keyOf(site);
    const offset =
      isAtomic(op) || (op <= Op.Write && site.kind !== 'call' && site.text.endsWith(']'))
        ? (row ?? run.loOf(position))
        : undefined;
    const isSameKind = (other: number): boolean => {
      const otherOp = run.opOf(other);
      if (op === Op.Notify) return otherOp === Op.Notify;
      if (takes === undefined) return isAtomic(op) ? isAtomic(otherOp) : otherOp <= Op.Write || otherOp === Op.Mark;
      return otherOp === Op.Update && run.valueBefore(other) === takes && run.valueAfter(other) !== takes;
    };
    const isLike = (other: number): boolean =>
      (offset === undefined || run.rowWithin(other, offset, offset + 1) !== NO_ROW) &&
      keyOf(this.sites[run.siteOf(other)]) === key &&
      isSameKind(other);
    let count = 0;
    // Plain accesses between two synchronisations are recorded once, however often they are made.
    let isCounted = op <= Op.Write;
    for (
      let earlier = run.previousOf(position);
      earlier >= Math.max(run.horizon, floor);
      earlier = run.previousOf(earlier)
    ) {
      if (run.opOf(earlier) > Op.Write) isCounted = false;
      if (isCounted || !isLike(earlier)) continue;
      count++;
      isCounted = op <= Op.Write;
    }
    for (const others of this.monitor.leftOut.before(position, Math.max(run.horizon, floor))) {
      const isThere = offset === undefined || (others.lo <= offset && offset < others.hi);
      const isAlike =
        takes === undefined && others.isPlain === op <= Op.Write && keyOf(this.sites[others.site]) === key;
      if (isThere && isAlike) count += others.count;
    }
    return {
      thread: run.threadOf(position),
      site: key,
      count,
      where: wordsFor(takes === undefined ? site : { ...(site.caller ?? site), text: site.text }),
      offset,
      takes,
    };
  }
}
