/** Atomicity between threads: a load and a store that depends on it, or a check and an act in separate critical sections. */
import { Flag, Op, isAccess, isAtomic, isWrite } from '../../vocabulary/events';
import type { WindowKind } from '../../vocabulary/findings';
import { type Site, SiteFlag, chainOf, dependsByBranch, dependsByValue } from '../../vocabulary/sites';
import { Tallies } from '../prediction';
import type { Detector, ThreadMonitor } from './monitor';
import { findSchedule } from './search';
import type { Thread } from './thread';

interface Window {
  kind: WindowKind;
  opening: number;
  closing: number;
  /** Kept for when the closing has been forgotten. */
  closedBy: { thread: number; site: number };
  /** Whether any thread that read the same at the same site would go on to write. */
  isForced: boolean;
}

interface Place {
  /** By thread: its last access here, if that can open a window. */
  openings: number[];
  lastWrite: number;
  windows: Window[];
}

const MOST_WINDOWS = 4;
const MOST_PLACES = 1 << 16;

export class WindowDetector implements Detector {
  private readonly places = new Map<number, Place>();
  private readonly tallies = new Tallies();
  /** By thread: where its outermost declared window began, and how deep it is. */
  private readonly declared: { since: number; depth: number }[] = [];

  /** In a trace there are no `sites`, and only `begin` and `end` make a window. */
  constructor(
    private readonly monitor: ThreadMonitor,
    private readonly sites?: readonly Site[],
  ) {}

  reset(): void {
    this.tallies.clear();
  }

  onEvent(position: number, thread: Thread): void {
    const { run } = this.monitor;
    const op = run.opOf(position);
    if (op === Op.Begin || op === Op.End) return this.declare(thread.id, position, op === Op.Begin ? 1 : -1);
    const isDeclared = this.declared[thread.id]?.depth > 0;
    // A plain access outside every lock is the race detector's concern.
    if (
      !isAccess(op) ||
      op === Op.Wait ||
      (isAtomic(op) ? !this.sites : !isDeclared && thread.held === 0 && this.sites)
    )
      return;
    // The read half of `n += 1` neither opens a window nor counts as a second look.
    if (!isDeclared && op === Op.Read && this.sites && this.siteOf(position).flags & SiteFlag.Inert) return;
    const opens = isDeclared ? !this.isLockStep(position) : !isWrite(op) && this.mayOpen(position);
    let place = this.places.get(run.cellOf(position));
    if (!place && !opens) return;
    if (!place) place = this.newPlace(position);
    const opening = place.openings[thread.id] >= run.horizon ? place.openings[thread.id] : 0;
    const link = opening && isWrite(op) ? this.linkOf(opening, position) : undefined;
    // An update that began with a read breaks a window from that read on.
    const intruder = link?.byValue ? opening : this.startOfUpdate(position);
    for (const window of place.windows) {
      if (window.opening < run.horizon) this.noteIfForgotten(window, position, thread);
      if (window.opening < run.horizon || run.threadOf(window.opening) === thread.id) continue;
      if (isWrite(op) && intruder > window.opening) this.attempt(window, intruder);
      else if (!isWrite(op) && this.breaksByReading(window, position)) this.attempt(window, position);
    }
    if (isDeclared && opens && opening > this.declared[thread.id].since)
      this.close(place, { kind: 'declared', opening, closing: position, isForced: true });
    else if (link && this.canBeOvertaken(opening, position, link.byValue))
      this.close(place, { kind: 'update', opening, closing: position, isForced: link.isForced });
    place.openings[thread.id] = opens ? position : 0;
    if (isWrite(op)) place.lastWrite = position;
  }

  private noteIfForgotten({ closing, closedBy }: Window, position: number, thread: Thread): void {
    const { run, budget, floor } = this.monitor;
    const isUnseen = closedBy.thread !== thread.id && closing > Math.max(floor - 1, thread.seen(closedBy.thread));
    if (isUnseen && isWrite(run.opOf(position))) budget.forgot(closedBy.site, run.siteOf(position));
  }

  private startOfUpdate(position: number): number {
    const { run } = this.monitor;
    const previous = run.previousOf(position);
    const isUpdate =
      run.opOf(position) === Op.Write &&
      previous >= run.horizon &&
      run.opOf(previous) === Op.Read &&
      run.overlap(previous, position);
    return isUpdate && this.sites && this.siteOf(previous).flags & SiteFlag.Inert ? previous : position;
  }

  private newPlace(position: number): Place {
    if (this.places.size >= MOST_PLACES) {
      for (const [cell, { windows }] of this.places)
        if (windows.length === 0 || this.places.size > MOST_PLACES / 2) this.places.delete(cell);
    }
    const place = { openings: [], lastWrite: 0, windows: [] };
    this.places.set(this.monitor.run.cellOf(position), place);
    return place;
  }

  private declare(thread: number, position: number, step: number): void {
    const state = (this.declared[thread] ??= { since: 0, depth: 0 });
    if (state.depth === 0) state.since = position;
    state.depth = Math.max(0, state.depth + step);
  }

  private isLockStep(position: number): boolean {
    const { run } = this.monitor;
    const opener = run.openerOf(position);
    return (
      run.has(position, Flag.Retry) ||
      (opener >= run.horizon && run.opOf(opener) === Op.Update && (this.siteOf(opener).flags & SiteFlag.Guard) !== 0)
    );
  }

  private siteOf(position: number): Site {
    return this.sites![this.monitor.run.siteOf(position)];
  }

  private mayOpen(position: number): boolean {
    if (!this.sites || this.monitor.run.has(position, Flag.Compare)) return false;
    const site = this.siteOf(position);
    return (site.flags & SiteFlag.Selected) !== 0 && (site.flags & (SiteFlag.Source | SiteFlag.Result)) !== 0;
  }

  /** A plain access has no stack of its own, but the lock around it was taken under the same callers. */
  private levelsOf(position: number): Site[] {
    const { run } = this.monitor;
    const opener = run.heldBy(position);
    const site = this.siteOf(position);
    return site.caller || opener < run.horizon ? chainOf(site) : [site, ...chainOf(this.siteOf(opener)).slice(1)];
  }

  private linkOf(opening: number, closing: number): { byValue: boolean; isForced: boolean } | undefined {
    if (!this.sites || isWrite(this.monitor.run.opOf(opening))) return undefined;
    const [read, write] = [this.siteOf(opening), this.siteOf(closing)];
    const isNear = dependsByValue(write, read) || dependsByBranch(write, read);
    const sources = isNear || !(read.flags & SiteFlag.Result) ? [read] : this.levelsOf(opening);
    for (const sink of isNear ? [write] : this.levelsOf(closing)) {
      const source = sources.find((site) => dependsByValue(sink, site) || dependsByBranch(sink, site));
      if (!source) continue;
      const isBranch = dependsByBranch(sink, source);
      const isUniform = (source.flags & SiteFlag.Uniform) !== 0;
      // What only picks the cell, such as the read that found the array, is no second condition.
      const isSole = sink.control.every((index) => index === source.index || source.value.includes(index));
      // After `while ((now = load(turn)) % 2 !== me)`, another thread that read the same would not go on to write.
      const isOwnTurn = ((isBranch ? source.flags : 0) | (read === source ? 0 : read.flags)) & SiteFlag.Matched;
      return {
        byValue: dependsByValue(sink, source) && !isOwnTurn,
        isForced: isBranch && isUniform && isSole,
      };
    }
    return undefined;
  }

  private canBeOvertaken(opening: number, closing: number, byValue: boolean): boolean {
    const { run } = this.monitor;
    const op = run.opOf(closing);
    // A compare-exchange checks again. Any other update can only be too late for the branch that allowed it.
    if (op === Op.Update)
      return !byValue && !(this.siteOf(closing).flags & (SiteFlag.Guard | SiteFlag.Source | SiteFlag.Result));
    return op === Op.Store || run.heldBy(opening) !== run.heldBy(closing);
  }

  private breaksByReading(window: Window, read: number): boolean {
    const { run } = this.monitor;
    if (window.kind === 'declared' && isWrite(run.opOf(window.opening))) return isWrite(run.opOf(window.closing));
    const isSameSite =
      this.sites &&
      this.siteOf(read).unit === this.siteOf(window.opening).unit &&
      this.siteOf(read).index === this.siteOf(window.opening).index;
    return Boolean(isSameSite) && window.isForced && isWrite(run.opOf(window.closing));
  }

  private close(place: Place, found: Omit<Window, 'closedBy'>): void {
    const { run } = this.monitor;
    const window = { ...found, closedBy: { thread: run.threadOf(found.closing), site: run.siteOf(found.closing) } };
    const { lastWrite } = place;
    if (run.has(window.opening, Flag.Quiet) || run.has(window.closing, Flag.Quiet)) return;
    // A write that the thread had waited for did not take it by surprise.
    if (lastWrite > window.opening && !run.needs(run.previousOf(window.closing), lastWrite))
      this.attempt(window, lastWrite);
    place.windows = [
      ...place.windows.filter(({ closedBy }) => closedBy.thread !== window.closedBy.thread),
      window,
    ].slice(-MOST_WINDOWS);
  }

  private attempt(window: Window, intruder: number): void {
    const { run, options, budget } = this.monitor;
    const { opening, closing } = window;
    const key = [opening, intruder, closing].map((position) => run.siteOf(position)).join();
    const previous = run.previousOf(intruder);
    const isWriting = isWrite(run.opOf(intruder));
    if (
      run.has(intruder, Flag.Quiet) ||
      this.tallies.isFull(key) ||
      (previous >= run.horizon && run.needs(previous, closing))
    )
      return;
    // Updates commute, so only a second check can make one too many.
    if (run.opOf(closing) === Op.Update && window.kind === 'update' && isWriting) return;
    const observed = intruder < closing;
    const goal =
      observed && isWriting
        ? { present: [opening, intruder], last: [closing] }
        : { present: [opening], last: [intruder], absent: [closing] };
    const found = findSchedule(run, goal, options.k, budget);
    if (found === 'budget' && !this.tallies.has(key)) budget.cutShort('atomicity violations', run.siteOf(closing));
    const tally = typeof found === 'string' ? undefined : this.tallies.count(key);
    const kind = isWriting || isWrite(run.opOf(opening)) ? window.kind : 'second-opening';
    if (tally)
      this.monitor.announce(
        { kind: 'atomicity', events: [opening, intruder, closing], observed, window: kind, tally },
        found as Exclude<typeof found, string>,
      );
  }
}
