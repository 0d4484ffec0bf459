/**
 * Proves, record by record, that a handover has no race. Each cell is stored to by one thread and only rises, and each plain
 * access follows the ones that it conflicts with, by a load of such a cell. It counts no order that the monitor would not.
 */
import { TAG_MASK, Tag, Word } from '../../vocabulary/records';
import { grown } from '../run';
import { Entry, type HandoverLog } from './handover-log';

export enum Verdict {
  /** It is no part of a handover, or may race. The check is of no more use. */
  Refused,
  /** It has been logged, and the monitor has to see it now. */
  First,
  /** It has been logged, and is of a kind that the monitor has seen. */
  Repeat,
}

/** A thread has a seat, and a stamp is a time with the seat in its low bits. */
const SEAT_BITS = 3;
const SEATS = 1 << SEAT_BITS;
export const LAST_TIME = 2 ** (31 - SEAT_BITS) - 1;
const NOBODY = -1;
const MOST_CELLS = 32;
const MOST_AREAS = 8;
const MOST_ELEMENTS = 1 << 20;
/** A longer range costs the monitor less than it would here. */
const LONGEST_RANGE = 64;
const MOST_SITES_PER_ELEMENT = 4;

/** What one site of one thread last did at a cell. */
interface Use {
  seat: number;
  header: number;
  time: number;
  /** For a load, the store that it needed. */
  source: number;
}

class Count {
  writer = NOBODY;
  firstStore = 0;
  lastStore = 0;
  /** The first of its stores that are held back, or 0. */
  oldestHeld = 0;
  readonly uses: Use[] = [];

  constructor(
    readonly view: number,
    readonly byte: number,
    public value: number,
  ) {}

  useBy(seat: number, header: number): Use {
    const { uses } = this;
    for (let i = 0; i < uses.length; i++) if (uses[i].header === header && uses[i].seat === seat) return uses[i];
    return uses[uses.push({ seat, header, time: 0, source: 0 }) - 1];
  }
}

/** The elements of one buffer, each with the stamps of its last read and its last write. */
class Area {
  stamps: Int32Array = new Int32Array(0);
  /** All that have been touched lie between these. */
  lo = MOST_ELEMENTS;
  hi = 0;

  constructor(readonly view: number) {}
}

const widthOf = (view: number): number => 1 << (view & 3);

function overlaps({ view, byte }: Count, otherView: number, from: number, to: number): boolean {
  return view >> 2 === otherView >> 2 && byte < to && from < byte + widthOf(view);
}

export class HandoverCheck {
  /** By seat. */
  readonly threads: number[] = [];
  /** The seats that have records held back, or whose stores those need, as bits. */
  involved = 0;
  /** The time by which each of those had followed a held record of all the others; or `LAST_TIME`. */
  metAt = LAST_TIME;
  /** The monitor has been shown all up to here. */
  private shownUntil = 0;
  /** By seat, the seats whose held records it follows. */
  private readonly follows = new Int32Array(SEATS);
  /** For each pair of seats, the latest store of the second that the first has needed. */
  private readonly needed = new Int32Array(SEATS * SEATS);
  private readonly counts: Count[] = [];
  private readonly areas: Area[] = [];

  /** `admits` says whether a thread may take part, and `startsAt` whether a cell may, with that value. */
  constructor(
    private readonly log: HandoverLog,
    private readonly admits: (thread: number) => boolean,
    private readonly startsAt: (view: number, byte: number, value: number) => boolean,
  ) {}

  /** Takes a plain access, a load or a store. */
  take(thread: number, words: Int32Array, at: number): Verdict {
    const seat = this.seatOf(thread);
    const tag: Tag = words[at] & TAG_MASK;
    if (seat === NOBODY) return Verdict.Refused;
    const verdict = tag <= Tag.Write ? this.takePlain(seat, words, at) : this.takeAtomic(seat, words, at);
    if (verdict === Verdict.Repeat) this.involve(seat);
    return verdict;
  }

  /** Call it when the monitor has been shown the whole log. */
  noteShown(): void {
    this.shownUntil = this.log.now;
    if (this.involved !== 0) this.follows.fill(0);
    for (const count of this.counts) count.oldestHeld = 0;
    this.involved = 0;
    this.metAt = LAST_TIME;
  }

  /** For each cell, the last of its held stores up to a time. It hands out none twice. */
  lastStoresUpTo(end: number): number[] {
    return this.counts.flatMap((count) => {
      let last = 0;
      for (; count.oldestHeld !== 0 && count.oldestHeld <= end; count.oldestHeld = this.log.get(last, Entry.Neighbour))
        last = count.oldestHeld;
      return last === 0 ? [] : [last];
    });
  }

  private seatOf(thread: number): number {
    const { threads } = this;
    for (let seat = 0; seat < threads.length; seat++) if (threads[seat] === thread) return seat;
    return threads.length < SEATS && this.admits(thread) ? threads.push(thread) - 1 : NOBODY;
  }

  private involve(seat: number): void {
    if (this.involved & (1 << seat)) return;
    this.involved |= 1 << seat;
    this.metAt = LAST_TIME;
    this.follow(seat, 1 << seat);
  }

  private follow(seat: number, seats: number): void {
    const { follows, involved } = this;
    follows[seat] |= seats;
    for (let other = 0; other < SEATS; other++) if (involved & (1 << other) && involved & ~follows[other]) return;
    this.metAt = this.log.now;
  }

  private isAfter(seat: number, stamp: number): boolean {
    const other = stamp & (SEATS - 1);
    return other === seat || stamp >> SEAT_BITS <= this.needed[seat * SEATS + other];
  }

  private takePlain(seat: number, words: Int32Array, at: number): Verdict {
    const { log } = this;
    const view = words[at + Word.View];
    const base = words[at + Word.Byte] >> (view & 3);
    const lo = base + words[at + Word.First];
    const hi = base + words[at + Word.End];
    const area = hi > lo && hi - lo <= LONGEST_RANGE ? this.areaFor(view, lo, hi) : undefined;
    if (!area || base << (view & 3) !== words[at + Word.Byte]) return Verdict.Refused;
    const { stamps } = area;
    // One stamp stands for all the reads of an element, so even a read has to follow the last.
    for (let i = 2 * lo; i < 2 * hi; i++) if (!this.isAfter(seat, stamps[i])) return Verdict.Refused;
    const own = (words[at] & TAG_MASK) === Tag.Write ? 1 : 0;
    const neighbour = stamps[2 * lo + own] >> SEAT_BITS;
    const thread = this.threads[seat];
    const earlier = this.findAlike(neighbour, thread, words, at);
    const time = log.add(thread, words, at);
    log.set(time, Entry.Neighbour, neighbour);
    for (let element = lo; element < hi; element++) stamps[2 * element + own] = (time << SEAT_BITS) | seat;
    if (earlier === 0) return Verdict.First;
    log.set(earlier, Entry.Repeat, time);
    return Verdict.Repeat;
  }

  private findAlike(latest: number, thread: number, words: Int32Array, at: number): number {
    const { log } = this;
    for (let time = latest, steps = 0; steps < MOST_SITES_PER_ELEMENT && log.has(time); steps++) {
      if (log.isAlike(time, thread, words, at)) return time;
      time = log.get(time, Entry.Neighbour);
    }
    return 0;
  }

  private takeAtomic(seat: number, words: Int32Array, at: number): Verdict {
    const { log } = this;
    const before = words[at + Word.Before];
    const after = words[at + Word.After];
    const isStore = (words[at] & TAG_MASK) === Tag.Store;
    const count = this.countAt(words[at + Word.View], words[at + Word.Byte], before);
    if (count?.value !== before) return Verdict.Refused;
    const use = count.useBy(seat, words[at]);
    const isOthers = count.writer !== seat && count.writer !== NOBODY;
    if (isStore ? isOthers || after <= before : isOthers && !this.findSource(count, use, after)) return Verdict.Refused;
    const earlier = log.has(use.time) ? use.time : 0;
    use.time = log.add(this.threads[seat], words, at);
    if (isStore) this.noteStore(count, seat, after);
    else if (isOthers) this.need(seat, count.writer, use.source);
    if (earlier === 0) return Verdict.First;
    log.set(earlier, Entry.Repeat, use.time);
    if (isStore || (log.get(earlier, Word.Before) === before && log.get(earlier, Word.After) === after))
      return Verdict.Repeat;
    // The load may learn something new of the cell's writer, whom its thread then has to meet.
    if (count.writer === NOBODY) return Verdict.First;
    this.involve(seat);
    this.involve(count.writer);
    return Verdict.Repeat;
  }

  private noteStore(count: Count, seat: number, value: number): void {
    const { log } = this;
    if (log.has(count.lastStore)) log.set(count.lastStore, Entry.Neighbour, log.now);
    log.set(log.now, Entry.Follows, this.follows[seat] | (1 << seat));
    count.firstStore ||= log.now;
    count.oldestHeld ||= log.now;
    count.lastStore = log.now;
    count.writer = seat;
    count.value = value;
  }

  /** A load with a `threshold` below its value needs only the first store above that. Returns false if that is forgotten. */
  private findSource(count: Count, use: Use, threshold: number): boolean {
    const { log } = this;
    let store = threshold < count.value ? use.source || count.firstStore : count.lastStore;
    while (store !== count.lastStore && log.has(store) && log.get(store, Word.After) <= threshold)
      store = log.get(store, Entry.Neighbour);
    if (store !== count.lastStore && !log.has(store)) return false;
    // The value may have been above the threshold before any store that is known here.
    const isKnown = threshold >= count.value || store !== count.firstStore;
    if (isKnown || (log.has(store) && log.get(store, Word.Before) <= threshold)) use.source = store;
    return true;
  }

  private need(seat: number, writer: number, store: number): void {
    if (store <= this.needed[seat * SEATS + writer]) return;
    this.needed[seat * SEATS + writer] = store;
    if (this.metAt === LAST_TIME && store > this.shownUntil && this.log.has(store))
      this.follow(seat, this.log.get(store, Entry.Follows));
  }

  private countAt(view: number, byte: number, value: number): Count | undefined {
    const { counts } = this;
    for (let i = 0; i < counts.length; i++) if (counts[i].byte === byte && counts[i].view === view) return counts[i];
    return this.newCount(view, byte, value);
  }

  private newCount(view: number, byte: number, value: number): Count | undefined {
    const { counts, areas } = this;
    const count = new Count(view, byte, value);
    const isTaken =
      counts.some((other) => overlaps(other, view, byte, byte + widthOf(view))) ||
      areas.some((area) => overlaps(count, area.view, area.lo * widthOf(area.view), area.hi * widthOf(area.view)));
    if (isTaken || counts.length === MOST_CELLS || !this.startsAt(view, byte, value)) return undefined;
    counts.push(count);
    return count;
  }

  private areaFor(view: number, lo: number, hi: number): Area | undefined {
    const { areas } = this;
    for (let i = 0; i < areas.length; i++)
      if (areas[i].view === view && lo >= areas[i].lo && hi <= areas[i].hi) return areas[i];
    return this.widenArea(view, lo, hi);
  }

  /** A buffer is taken in elements of one size, none of which is a cell. */
  private widenArea(view: number, lo: number, hi: number): Area | undefined {
    const { areas, counts } = this;
    const area = areas.find((each) => each.view >> 2 === view >> 2) ?? areas[areas.push(new Area(view)) - 1];
    if (area.view !== view || areas.length > MOST_AREAS || lo < 0 || hi > MOST_ELEMENTS) return undefined;
    area.lo = Math.min(area.lo, lo);
    area.hi = Math.max(area.hi, hi);
    if (2 * hi > area.stamps.length) area.stamps = grown(area.stamps, 4 * hi);
    const width = widthOf(view);
    return counts.some((count) => overlaps(count, view, area.lo * width, area.hi * width)) ? undefined : area;
  }
}
