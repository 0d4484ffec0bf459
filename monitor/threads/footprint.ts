import { Flag } from '../../vocabulary/events';
import { NO_ROW, type ThreadRun } from './run';

const PAGE_BITS = 12;
const PAGE_SIZE = 1 << PAGE_BITS;
const MOST_LISTED = 12;

/**
 * A page holds one access itself, which is the usual case. It lists a few, oldest first; and for more it has a position
 * for each unit of 2^shift bytes.
 */
class Page {
  latest = 0;
  /** The one access, and where in the page it begins and ends. */
  sole = 0;
  from = 0;
  to = 0;
  /** The same three numbers for each. Only `length` of them count. */
  listed: number[] | undefined = undefined;
  length = 0;
  units: Int32Array | undefined = undefined;
  shift = 3;
  /** The page that was looked up after it. A loop goes through the pages in the same order each time. */
  next: Page | undefined = undefined;

  constructor(readonly number: number) {}
}

/** For each byte of a space, the last of some group of accesses to touch it. */
export class Footprint {
  latest = 0;
  /** The hull of all the accesses. While they all cover the same bytes, no pages are needed. */
  lo = 0;
  hi = 0;
  private pages: Map<number, Page> | undefined = undefined;
  private recent: Page | undefined = undefined;

  constructor(protected readonly run: ThreadRun) {}

  /** Returns the access that last touched the first byte. */
  add(position: number): number {
    const { latest, run } = this;
    const lo = run.loOf(position);
    const hi = run.hiOf(position);
    if (position > latest) this.latest = position;
    if (!this.pages) {
      const isForgotten = latest < run.horizon;
      if (isForgotten || run.hasSameBytes(latest, position)) {
        const earlier = lo === this.lo && hi === this.hi ? latest : 0;
        this.lo = lo;
        this.hi = hi;
        return earlier;
      }
      this.pages = new Map();
      this.paintRows(latest);
    }
    if (lo < this.lo) this.lo = lo;
    if (hi > this.hi) this.hi = hi;
    return run.has(position, Flag.Gapped) ? this.paintRows(position) : this.paint(position, lo, hi);
  }

  /** Adds to `found` the accesses after `since` that were the last to touch some byte of this one. */
  collectUnder(access: number, since: number, found: number[]): void {
    const { run } = this;
    if (!run.has(access, Flag.Gapped)) return this.collect(run.loOf(access), run.hiOf(access), since, found);
    if (this.latest <= since) return;
    const [length, stride, end] = [run.rowLengthOf(access), run.strideOf(access), Math.min(run.hiOf(access), this.hi)];
    const first = found.length;
    for (let row = run.rowWithin(access, this.lo, this.hi); row !== NO_ROW && row < end; row += stride)
      this.collect(row, row + length, since, found);
    if (found.length > first + 1) for (const position of new Set(found.splice(first))) found.push(position);
  }

  /** Adds to `found` the accesses after `since` that were the last to touch some byte of the range. */
  collect(lo: number, hi: number, since: number, found: number[]): void {
    if (this.latest <= since || hi <= this.lo || lo >= this.hi) return;
    if (!this.pages) {
      if (this.run.rowWithin(this.latest, lo, hi) !== NO_ROW) addOnce(this.latest, found);
      return;
    }
    const last = (Math.min(hi, this.hi) - 1) >> PAGE_BITS;
    for (let number = Math.max(lo, this.lo) >> PAGE_BITS; number <= last; number++) {
      const page = this.pageAt(number);
      if (page === undefined || page.latest <= since) continue;
      const base = number << PAGE_BITS;
      const from = Math.max(lo, base);
      const to = Math.min(hi, base + PAGE_SIZE);
      if (page.units === undefined) {
        collectListed(page, from - base, to - base, since, found);
        continue;
      }
      for (let unit = (from - base) >> page.shift, end = (to - 1 - base) >> page.shift; unit <= end; unit++) {
        const position = page.units[unit];
        if (position > since) addOnce(position, found);
      }
    }
  }

  forget(): void {
    this.recent = undefined;
    for (const [number, page] of this.pages ?? []) {
      page.next = undefined;
      if (page.latest < this.run.horizon) this.pages!.delete(number);
    }
  }

  private pageAt(number: number): Page | undefined {
    const { recent } = this;
    if (recent === undefined) return (this.recent = this.pages!.get(number));
    if (recent.number === number) return recent;
    if (recent.next === undefined || recent.next.number !== number) recent.next = this.pages!.get(number);
    return (this.recent = recent.next);
  }

  private paintRows(position: number): number {
    const { run } = this;
    const [lo, hi] = [run.loOf(position), run.hiOf(position)];
    const [length, stride] = [run.rowLengthOf(position), run.strideOf(position)];
    const replaced = this.paint(position, lo, lo + length);
    for (let row = lo + stride; row < hi; row += stride) this.paint(position, row, row + length);
    return replaced;
  }

  private paint(position: number, lo: number, hi: number): number {
    let replaced = 0;
    for (let number = (hi - 1) >> PAGE_BITS; number >= lo >> PAGE_BITS; number--) {
      let page = this.pageAt(number);
      if (page === undefined) this.pages!.set(number, (this.recent = page = new Page(number)));
      const base = number << PAGE_BITS;
      if (position > page.latest) page.latest = position;
      replaced =
        page.units !== undefined
          ? fill(page, position, lo - base, hi - base)
          : list(page, position, Math.max(lo - base, 0), Math.min(hi - base, PAGE_SIZE), this.run.horizon);
    }
    return replaced;
  }
}

function addOnce(position: number, found: number[]): void {
  if (found.length === 0 || found[found.length - 1] !== position) found.push(position);
}

function collectListed(page: Page, from: number, to: number, since: number, found: number[]): void {
  const { listed } = page;
  if (listed === undefined) {
    if (page.sole > since && page.to > from && page.from < to) addOnce(page.sole, found);
    return;
  }
  for (let n = page.length - 3; n >= 0 && from < to; n -= 3) {
    const position = listed[n];
    const lo = listed[n + 1];
    const hi = listed[n + 2];
    if (position <= since || hi <= from || lo >= to) continue;
    addOnce(position, found);
    if (lo <= from) from = hi;
    else if (hi >= to) to = lo;
  }
}

function list(page: Page, position: number, from: number, to: number, horizon: number): number {
  if (page.listed === undefined) {
    const { sole } = page;
    if (sole < horizon || (page.from >= from && page.to <= to)) {
      const replaced = sole >= horizon && page.from === from ? sole : 0;
      page.sole = position;
      page.from = from;
      page.to = to;
      return replaced;
    }
    page.listed = [sole, page.from, page.to];
    page.length = 3;
  }
  const { listed, length } = page;
  let replaced = 0;
  let kept = 0;
  for (let n = 0; n < length; n += 3) {
    const other = listed[n];
    const lo = listed[n + 1];
    const hi = listed[n + 2];
    if (other < horizon) continue;
    if (lo <= from && hi > from) replaced = other;
    if (lo >= from && hi <= to) continue;
    listed[kept++] = other;
    listed[kept++] = lo;
    listed[kept++] = hi;
  }
  listed[kept++] = position;
  listed[kept++] = from;
  listed[kept++] = to;
  page.length = kept;
  if (kept > 3 * MOST_LISTED) {
    page.units = new Int32Array(PAGE_SIZE >> page.shift);
    for (let n = 0; n < kept; n += 3) fill(page, listed[n], listed[n + 1], listed[n + 2]);
    listed.length = 0;
  }
  return replaced;
}

function fill(page: Page, position: number, lo: number, hi: number): number {
  const from = Math.max(lo, 0);
  const to = Math.min(hi, PAGE_SIZE);
  while ((from | to) & ((1 << page.shift) - 1)) {
    const coarse = page.units!;
    page.units = new Int32Array(coarse.length * 2);
    for (let unit = 0; unit < page.units.length; unit++) page.units[unit] = coarse[unit >> 1];
    page.shift--;
  }
  const units = page.units!;
  const replaced = units[from >> page.shift];
  for (let unit = from >> page.shift, end = to >> page.shift; unit < end; unit++) units[unit] = position;
  return replaced;
}
