/** Atomicity between threads: a load and a store that depends on it, or a check and an act in separate critical sections. */
import { Flag, Op, isAccess, isAtomic, isWrite } from '../../../vocabulary/events';
import type { WindowKind } from '../../../vocabulary/findings';
import { type Site, SiteFlag, dependsByBranch, dependsByValue } from '../../../vocabulary/sites';
import { isDue } from '../../budget';
import { Tallies } from '../../prediction';
import type { Detector } from '../audience';
import { excludes } from '../deadlocks/locks';
import { heldAt } from '../held';
import type { ThreadMonitor } from '../monitor';
import { findSchedule } from '../search';
import { ThreadSites } from '../sites';
import type { Thread } from '../thread';

interface Window {
  kind: WindowKind;
  opening: number;
  closing: number;
  /** Kept for when the closing has been forgotten. */
  closedBy: { thread: number; site: number };
  /** Whether any thread that read the same at the same site would go on to write. */
  isForced: boolean;
  /** How many calls the opening's value comes back through before it leads to the closing. */
  depth: number;
}

interface Place {
  /** By thread: its last access here, if that can open a window. */
  openings: number[];
  lastWrite: number;
  windows: Window[];
}

const MOST_WINDOWS = 4;
const MOST_PLACES = 1 << 16;

/** Another thread that gets to the source has passed the conditions before it. Of those after it nothing is known. */
function isLastCondition(source: Site, sink: Site): boolean {
  const isPart = (index: number): boolean => source.value.includes(index) || source.control.includes(index);
  return sink.control.every((index) => index <= source.index || index > sink.index || isPart(index));
}

export class WindowDetector implements Detector {
  private readonly places = new Map<number, Place>();
  private readonly tallies = new Tallies();
  /** How often the sites of a window and an intruder have been searched for. */
  private readonly searches = new Map<string, number>();
  /** By thread and site, the latest access that could open a window. */
  private readonly latestOpenings: Map<number, number>[] = [];
  /** By thread, its latest check of a run of elements, which may have stopped at the one that it goes on to write. */
  private readonly scans: number[] = [];
  /** The latest windows that such a check opened. Another thread's scan covers other elements, and so is at another place. */
  private scanned: Window[] = [];
  /** A trace has none, and only `begin` and `end` make a window there. */
  private readonly sites: ThreadSites | undefined;

  constructor(private readonly monitor: ThreadMonitor) {
    this.sites = monitor.options.sites && new ThreadSites(monitor.run, monitor.options.sites);
  }

  reset(): void {
    this.tallies.clear();
    this.searches.clear();
  }

  onEvent(position: number, thread: Thread): void {
    const { run } = this.monitor;
    const op = run.opOf(position);
    const isDeclared = thread.declaredDepth > 0;
    // A plain access outside every lock is the race detector's concern.
    if (
      !isAccess(op) ||
      op === Op.Wait ||
      (isAtomic(op) ? !this.sites : !isDeclared && thread.held === 0 && this.sites)
    )
      return;
    // The read half of `n += 1` neither opens a window nor counts as a second look.
    if (!isDeclared && op === Op.Read && this.sites && this.siteOf(position).flags & SiteFlag.Inert) return;
    const opens = isDeclared ? !this.isLockStep(position) : this.mayOpen(position);
    if (opens && op === Op.Read && this.sites) this.onScan(position, thread);
    let place = this.places.get(run.cellOf(position));
    const scan = op === Op.Write ? this.scanEndingAt(position, thread) : 0;
    if (!place && !opens && scan === 0) return;
    if (!place) place = this.newPlace(position);
    const latest = Math.max(place.openings[thread.id] ?? 0, scan);
    const opening = latest >= run.horizon ? latest : 0;
    const link = opening && isWrite(op) ? this.linkOf(opening, position) : undefined;
    // An update that began with a read breaks a window from that read on.
    const intruder = link?.byValue ? opening : this.startOfUpdate(position);
    for (const window of place.windows) {
      if (window.opening < run.horizon) this.noteIfForgotten(window, position, thread);
      if (window.opening < run.horizon || run.threadOf(window.opening) === thread.id) continue;
      const isChange = isWrite(op) && (op !== Op.Update || !this.sites || this.counts(position));
      if (isChange && intruder > window.opening) this.attempt(window, intruder);
      else if (!isChange && this.breaksByReading(window, position)) this.attempt(window, position);
    }
    if (isDeclared && opens && opening > thread.declaredSince)
      this.close(place, { kind: 'declared', opening, closing: position, isForced: true, depth: 0 });
    else if (
      link &&
      this.canBeOvertaken(opening, position, link.byValue) &&
      !this.isOfEarlierPass(opening, position, link.byValue)
    )
      this.close(place, { kind: 'update', opening, closing: position, isForced: link.isForced, depth: link.depth });
    place.openings[thread.id] = opens ? position : 0;
    if (opens) (this.latestOpenings[thread.id] ??= new Map()).set(run.siteOf(position), position);
    if (isWrite(op)) place.lastWrite = position;
  }

  private onScan(read: number, thread: Thread): void {
    const { run } = this.monitor;
    const earlier = this.scans[thread.id];
    const isAnotherLook = earlier >= run.horizon && run.overlap(earlier, read) && run.hiOf(earlier) === run.hiOf(read);
    if (isAnotherLook || this.siteOf(read).flags & SiteFlag.Guard) this.scans[thread.id] = read;
    for (const window of this.scanned) {
      const isElsewhere = window.opening >= run.horizon && run.cellOf(window.closing) !== run.cellOf(read);
      if (
        isElsewhere &&
        window.closedBy.thread !== thread.id &&
        run.overlap(window.closing, read) &&
        this.breaksByReading(window, read)
      )
        this.attempt(window, read);
    }
  }

  private scanEndingAt(write: number, thread: Thread): number {
    const { run } = this.monitor;
    const scan = this.scans[thread.id] ?? 0;
    if (scan < run.horizon || !run.overlap(scan, write) || run.hiOf(scan) !== run.hiOf(write)) return 0;
    this.scans[thread.id] = 0;
    return scan;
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

  private isLockStep(position: number): boolean {
    const { run } = this.monitor;
    const opener = run.openerOf(position);
    return (
      run.has(position, Flag.Retry) ||
      (opener >= run.horizon && run.opOf(opener) === Op.Update && (this.siteOf(opener).flags & SiteFlag.Guard) !== 0)
    );
  }

  private siteOf(position: number): Site {
    return this.sites!.of(position);
  }

  private mayOpen(position: number): boolean {
    const { run } = this.monitor;
    if (!this.sites) return false;
    const op = run.opOf(position);
    const { flags } = this.siteOf(position);
    if (!(flags & SiteFlag.Selected) || !(flags & (SiteFlag.Source | SiteFlag.Result))) return false;
    // `Atomics.add(n, 0, 0)` is a read, and `if (Atomics.add(n, 0, 1) === LIMIT)` is a check. A try at a lock is neither.
    const isLook = run.valueBefore(position) === run.valueAfter(position) && !(flags & SiteFlag.Retries);
    const isCount = (flags & SiteFlag.Derived) !== 0 && (flags & SiteFlag.Guard) !== 0;
    if (op === Op.Update) return isLook || (isCount && !this.isByHolder(position));
    return !isWrite(op) && !run.has(position, Flag.Compare);
  }

  /** In `if (Atomics.sub(lock, 0, 1) !== 1) Atomics.store(lock, 0, 0)` the thread has the cell to itself. */
  private isByHolder(update: number): boolean {
    const { run } = this.monitor;
    const opener = run.openerOf(update);
    const isOwn = opener >= run.horizon && opener !== update && run.threadOf(opener) === run.threadOf(update);
    return isOwn && !this.sites!.isSame(opener, update) && excludes(run, this.sites!, opener);
  }

  /**
   * A loop may come to write an element that an earlier pass has read. What decides the write is then the latest read at
   * that site, of some other element; and so does its value, if that read is in the write's own section.
   */
  private isOfEarlierPass(opening: number, closing: number, byValue: boolean): boolean {
    const { run } = this.monitor;
    const latest = this.latestOpenings[run.threadOf(opening)]?.get(run.siteOf(opening)) ?? 0;
    return latest > opening && (!byValue || (run.heldBy(closing) !== 0 && latest > run.heldBy(closing)));
  }

  private linkOf(opening: number, closing: number): { byValue: boolean; isForced: boolean; depth: number } | undefined {
    const { sites } = this;
    if (!sites || (isWrite(this.monitor.run.opOf(opening)) && this.monitor.run.opOf(opening) !== Op.Update))
      return undefined;
    const [read, write] = [this.siteOf(opening), this.siteOf(closing)];
    const isNear = dependsByValue(write, read) || dependsByBranch(write, read);
    const sources = isNear ? [read] : sites.carriersOf(opening);
    for (const sink of isNear ? [write] : sites.levelsOf(closing)) {
      const source = sources.find((site) => dependsByValue(sink, site) || dependsByBranch(sink, site));
      if (!source) continue;
      const isBranch = dependsByBranch(sink, source);
      // After `while ((now = load(turn)) % 2 !== me)`, another thread that read the same would not go on to write.
      const isOwnTurn = ((isBranch ? source.flags : 0) | (read === source ? 0 : read.flags)) & SiteFlag.Matched;
      if (isOwnTurn && isBranch) return undefined;
      // `if (owners[slot] === 0) return slot` decides which element is written.
      const test = isBranch ? source : read;
      const isAlike =
        test.flags & SiteFlag.Uniform || (test.flags & SiteFlag.Guard && !(test.flags & SiteFlag.Repeated));
      return {
        byValue: dependsByValue(sink, source) && !isOwnTurn,
        depth: sources.indexOf(source),
        isForced: Boolean(isAlike) && !isOwnTurn && isLastCondition(source, sink),
      };
    }
    return undefined;
  }

  private canBeOvertaken(opening: number, closing: number, byValue: boolean): boolean {
    const { run } = this.monitor;
    const op = run.opOf(closing);
    // `if (Atomics.add(n, 0, 1) === LIMIT) Atomics.store(n, 0, 0)` drops what is added in between.
    if (this.counts(opening)) return op === Op.Store;
    // A compare-exchange checks again. Any other update can only be too late for the branch that allowed it.
    if (op === Op.Update)
      return !byValue && !(this.siteOf(closing).flags & (SiteFlag.Guard | SiteFlag.Source | SiteFlag.Result));
    // A count that goes up from 0 begins an episode too, and may never end it.
    return op === Op.Store || heldAt(run, opening).some((opener) => run.closerOf(opener) !== 0);
  }

  private counts(position: number): boolean {
    const { run } = this.monitor;
    return run.opOf(position) === Op.Update && run.valueBefore(position) !== run.valueAfter(position);
  }

  /** `if (!Atomics.load(flag, 0)) Atomics.store(flag, 0, 1)` does no harm twice, unless a third value gets in between. */
  private onlySetsFlag({ kind, opening, closing }: Window, intruder: number): boolean {
    const { run } = this.monitor;
    if (kind !== 'update' || run.opOf(closing) !== Op.Store || !this.sites?.has(closing, SiteFlag.Contained))
      return false;
    if (this.counts(opening)) return false;
    const values = [run.valueBefore(opening), run.valueAfter(closing)];
    return !isWrite(run.opOf(intruder)) || values.includes(run.valueAfter(intruder));
  }

  private breaksByReading(window: Window, read: number): boolean {
    const { run } = this.monitor;
    if (window.kind === 'declared' && isWrite(run.opOf(window.opening))) return isWrite(run.opOf(window.closing));
    if (!this.sites || !window.isForced || !this.sites.isSame(read, window.opening)) return false;
    // A helper such as `isFree()` is also called by those who only want to know.
    const callers = [read, window.opening].map((position) =>
      this.sites!.carriersOf(position).slice(1, window.depth + 1),
    );
    return isWrite(run.opOf(window.closing)) && callers[0].every((site, i) => site.index === callers[1][i]?.index);
  }

  private close(place: Place, found: Omit<Window, 'closedBy'>): void {
    const { run } = this.monitor;
    const window = { ...found, closedBy: { thread: run.threadOf(found.closing), site: run.siteOf(found.closing) } };
    const { lastWrite } = place;
    if (run.has(window.opening, Flag.Quiet) || run.has(window.closing, Flag.Quiet)) return;
    // A write that the thread had waited for did not take it by surprise.
    if (lastWrite > window.opening && !run.needs(run.previousOf(window.closing), lastWrite))
      this.attempt(window, lastWrite);
    if (this.sites && run.loOf(window.opening) !== run.loOf(window.closing))
      this.scanned = [...this.scanned, window].slice(-MOST_WINDOWS);
    place.windows = [
      ...place.windows.filter(({ closedBy }) => closedBy.thread !== window.closedBy.thread),
      window,
    ].slice(-MOST_WINDOWS);
  }

  private attempt(window: Window, intruder: number): void {
    const { run, options, budget } = this.monitor;
    const { opening, closing } = window;
    const previous = run.previousOf(intruder);
    if (run.has(intruder, Flag.Quiet) || (previous >= run.horizon && run.needs(previous, closing))) return;
    const isWriting =
      isWrite(run.opOf(intruder)) && (run.opOf(intruder) !== Op.Update || !this.sites || this.counts(intruder));
    if (window.kind === 'update' && this.counts(opening) && !this.sites!.isSame(opening, intruder)) return;
    if (this.onlySetsFlag(window, intruder)) return;
    // Updates commute, so only a second check can make one too many.
    if (run.opOf(closing) === Op.Update && window.kind === 'update' && isWriting) return;
    const key = [opening, intruder, closing].map((position) => run.siteOf(position)).join();
    if (this.tallies.hasEnough(key, Math.max(intruder, closing) - Math.min(intruder, opening))) return;
    // One hot window that no schedule breaks would else use up the budget of all the others.
    const searches = (this.searches.get(key) ?? 0) + 1;
    this.searches.set(key, searches);
    if (this.sites && !isDue(searches) && !this.tallies.has(key)) return;
    const observed = intruder < closing;
    const goal =
      observed && isWriting
        ? { present: [opening, intruder], last: [closing] }
        : { present: [opening], last: [intruder], absent: [closing] };
    const found = findSchedule(run, goal, options.k, budget);
    if (found === 'budget' && !this.tallies.has(key)) budget.cutShort('atomicity violations', run.siteOf(closing));
    const tally = typeof found === 'string' ? undefined : this.tallies.count(key);
    const kind =
      isWriting || (window.kind === 'declared' && isWrite(run.opOf(opening))) ? window.kind : 'second-opening';
    if (tally)
      this.monitor.announce(
        { kind: 'atomicity', events: [opening, intruder, closing], observed, window: kind, tally },
        found as Exclude<typeof found, string>,
      );
  }
}
