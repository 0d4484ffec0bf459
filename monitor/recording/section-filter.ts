/**
 * Spares the monitor the repeats of a critical section in which nothing steers, such as `lock(); total[0] += n; unlock()`.
 * Such a section orders nothing. While the threads do nothing else, the last one with the same thread, lock, sites and
 * bytes can race with all that the earlier ones can, and leaves the same last writers. So they are held back, and only
 * the last of each kind goes on, as soon as any thread does anything else. Inside `atomic(fn)` none is held, since two of
 * one kind are a window there.
 */
import { Op } from '../../vocabulary/events';
import { ATOMIC_WORDS, TAG_MASK, Tag, Word } from '../../vocabulary/records';
import { type Site, SiteFlag } from '../../vocabulary/sites';
import type { ThreadMonitor } from '../threads/monitor';
import { cellAt } from '../threads/run';
import { isUnwatched, steersNothing } from '../threads/sites';
import type { TicketLocks } from '../threads/tickets';
import { HeldSections } from './held-sections';
import type { Pass, Stream } from './stream';
import { type Lock, Part, type Tries, Visit, recordsOf } from './visit';

/** A test or a program shorter than this is shown whole, so that a replay can count its way to any event. */
export const EVENTS_SHOWN_WHOLE = 1 << 15;
/** A site's first tries, waits and notifies are always shown, for the detectors of lost wake-ups. */
const TRIES_SHOWN = 4;
/** Code that has no such sections is let alone for a while, after this many refusals. */
const MOST_REFUSALS = 8;
const PAUSE_EVENTS = 4096;
/** Sections that seldom repeat are not worth the table: once this many more have been shown than dropped, it rests. */
const MOST_CREDIT = 1 << 15;
const REST_EVENTS = 1 << 21;
const EVENTS_PER_HELD_SECTION = 16;
const LAST_TIME = 2 ** 30;

export class SectionFilter {
  /** Whether anything is being held back. */
  private isHolding = false;
  private pausedUntil = EVENTS_SHOWN_WHOLE;
  private refusals = 0;
  private credit = MOST_CREDIT;
  /** How many sections have ended since the last flush. */
  private time = 0;
  private timeWhenAsked = 0;
  private visits: (Visit | undefined)[] = [];
  private readonly locks = new Map<number, Lock>();
  private readonly held = new HeldSections();
  private readonly tries = new Map<Site, number>();

  constructor(
    private readonly monitor: ThreadMonitor,
    private readonly tickets: TicketLocks,
    private readonly pass: Pass,
  ) {}

  /** Takes the record of a plain access or of `Atomics`; or else gives up all that it holds, and returns false. */
  take(stream: Stream, words: Int32Array, at: number): boolean {
    const { monitor } = this;
    if (!this.isHolding && monitor.run.end < this.pausedUntil) return false;
    const tag: Tag = words[at] & TAG_MASK;
    const site = monitor.options.sites![stream.siteOf(words[at])];
    const visit = this.visits[stream.id] ?? this.begin(stream);
    if (visit && (tag <= Tag.Write ? this.takePlain(visit, site, words, at) : this.takeAtomic(visit, site, words, at)))
      return true;
    this.flush();
    if (++this.refusals % MOST_REFUSALS === 0) this.pause(PAUSE_EVENTS);
    return false;
  }

  /** Whether a section has ended since the last call. */
  takeWasBusy(): boolean {
    const wasBusy = this.time !== this.timeWhenAsked;
    this.timeWhenAsked = this.time;
    return wasBusy;
  }

  /** Gives the monitor all that is held back, in an order that the run could have had. */
  flush(): void {
    if (!this.isHolding) return;
    const visits = this.visits.filter((visit) => visit !== undefined);
    const { count } = this.held;
    this.isHolding = false;
    const ended = this.held.takeAll().sort((one, other) => one.time - other.time);
    for (const { thread, records } of ended) this.play(thread, records);
    for (const { thread, section, length } of visits) if (length > 0) this.play(thread, section.subarray(0, length));
    for (const { thread, lock, tries } of visits) if (tries) this.showTries(thread, lock!, tries);
    this.account(this.time - count, count);
    this.visits = [];
    this.locks.clear();
    this.time = 0;
  }

  private play(thread: number, section: Int32Array): void {
    for (const record of recordsOf(section)) this.pass(thread, record);
  }

  /** The sections that the tries saw may be gone. So unless it takes the lock, the thread follows all who have held it since. */
  private showTries(thread: number, lock: Lock, { since, latest, hasAsked, looks }: Tries): void {
    const { monitor } = this;
    const tag = latest[0] & TAG_MASK;
    const sources = monitor.threads
      .filter(({ id }) => id === lock.holder?.thread || lock.releases[id] > since)
      .map(({ last }) => last);
    if (looks !== 0) for (const source of sources) monitor.gate(thread, source);
    if (tag === Tag.Wait || (tag === Tag.Load && latest[Word.Before] === lock.value))
      this.pass(thread, latest.fill(lock.value, Word.Before));
    else monitor.step(thread, Op.Nothing, 0);
    if (hasAsked) monitor.resumeTries(thread, lock.view >> 2, lock.byte, sources);
  }

  private account(dropped: number, shown: number): void {
    this.credit = Math.min(this.credit + dropped - shown, MOST_CREDIT);
    if (this.credit > 0) return;
    this.credit = MOST_CREDIT;
    this.pause(REST_EVENTS);
  }

  private pause(events: number): void {
    this.pausedUntil = Math.max(this.pausedUntil, this.monitor.run.end + events);
  }

  /** Returns nothing if the monitor has part of what the thread is in the middle of. */
  private begin({ id, segment }: Stream): Visit | undefined {
    const { monitor } = this;
    if (monitor.run.end < monitor.floor + EVENTS_SHOWN_WHOLE) {
      this.pausedUntil = monitor.floor + EVENTS_SHOWN_WHOLE;
      return undefined;
    }
    const { trying, gates, declaredDepth } = monitor.thread(id);
    if (declaredDepth > 0 || trying || gates.length > 0 || !segment.isEmpty || this.tickets.isWaiting(id))
      return undefined;
    this.isHolding = true;
    return (this.visits[id] = new Visit(id));
  }

  private takePlain(visit: Visit, site: Site, words: Int32Array, at: number): boolean {
    const isWrite = (words[at] & TAG_MASK) === Tag.Write;
    return visit.length > 0 && (isWrite || steersNothing(Op.Read, site)) && visit.add(words, at);
  }

  private takeAtomic(visit: Visit, site: Site, words: Int32Array, at: number): boolean {
    const tag: Tag = words[at] & TAG_MASK;
    const view = words[at + Word.View];
    const byte = words[at + Word.Byte];
    const lock = visit.lock ?? this.lockAt(view, byte);
    if (!lock || lock.view !== view || lock.byte !== byte || isUnwatched(site)) return false;
    if (tag === Tag.Notify) return visit.released === lock && !visit.lock && this.isFamiliar(site);
    const after = words[at + Word.After];
    if (words[at + Word.Before] !== lock.value) return false;
    if (visit.length > 0) {
      if ((tag !== Tag.Store && tag !== Tag.Update) || !visit.canEnd) return false;
      if (after === lock.rest) this.release(visit, lock, words[at]);
      // A holder that finds others waiting may let go in two steps.
      else if (tag === Tag.Update && this.isFamiliar(site)) visit.section[Part.Taken] = lock.value = after;
      else return false;
    } else if (tag === Tag.Update && !lock.holder && after !== lock.rest) {
      // In `while (load(ready) === 0); lock()` on one cell, the loads are a handshake and no part of the lock.
      const isHandshake = visit.tries && visit.tries.looks !== 0 && visit.tries.latest[Word.Before] !== lock.rest;
      if (isHandshake || steersNothing(Op.Update, site)) return false;
      visit.take(lock, words, at);
    } else return this.takeTry(visit, lock, site, words, at);
    return true;
  }

  /** Takes only what `isTry` would leave out, should the thread go on to take the lock. */
  private takeTry(visit: Visit, lock: Lock, site: Site, words: Int32Array, at: number): boolean {
    const tag: Tag = words[at] & TAG_MASK;
    const { holder, rest, value } = lock;
    const { since = this.time, hasAsked = false, looks = 0 } = visit.tries ?? {};
    const after = words[at + Word.After];
    const asks =
      holder !== undefined && (tag === Tag.FailedCompare ? after === rest : tag === Tag.Update && after === value);
    const isLook = tag === Tag.Load && (site.flags & SiteFlag.Retries) !== 0 && (looks === 0 || looks === words[at]);
    const goesOn =
      tag === Tag.Load || tag === Tag.Wake || (holder && (tag === Tag.Wait || (tag === Tag.Update && after !== rest)));
    const isTry = hasAsked ? asks || goesOn : isLook || (asks && looks === 0);
    if (!isTry || !this.isFamiliar(site)) return false;
    const latest = words.slice(at, at + ATOMIC_WORDS);
    visit.tries = {
      since,
      latest,
      hasAsked: hasAsked || asks,
      looks: !hasAsked && isLook && holder ? words[at] : looks,
    };
    visit.lock = lock;
    if (tag === Tag.Update) holder!.section[Part.Taken] = lock.value = after;
    return true;
  }

  private release(visit: Visit, lock: Lock, header: number): void {
    const { held, monitor } = this;
    visit.section[Part.Release] = header;
    held.hold(visit, ++this.time);
    lock.holder = undefined;
    lock.value = lock.rest;
    lock.releases[visit.thread] = this.time;
    visit.length = 0;
    visit.lock = undefined;
    visit.released = lock;
    if (held.count * EVENTS_PER_HELD_SECTION > monitor.run.reach || this.time === LAST_TIME) this.flush();
  }

  private isFamiliar(site: Site): boolean {
    const count = this.tries.get(site) ?? 0;
    if (count < TRIES_SHOWN) this.tries.set(site, count + 1);
    return count === TRIES_SHOWN;
  }

  /** Returns nothing unless the cell has been taken as a lock before, and is free. */
  private lockAt(view: number, byte: number): Lock | undefined {
    const key = cellAt(view >> 2, byte);
    const known = this.locks.get(key);
    if (known) return known;
    const cell = this.monitor.spaces.get(view >> 2).cellAt(byte);
    if (!cell || cell.number === 0 || cell.value !== cell.rest || this.tickets.has(view >> 2, byte)) return undefined;
    const lock = { view, byte, rest: cell.rest, value: cell.rest, holder: undefined, releases: [] };
    this.locks.set(key, lock);
    return lock;
  }
}
