import type { ThreadRun } from './run';

const PAGE_BITS = 12;
const PAGE_SIZE = 1 << PAGE_BITS;
const MOST_LISTED = 12;

/** A page lists its few accesses, oldest first, until it is worth a position for each unit of 2^shift bytes. */
class Page {
  latest = 0;
  listed: number[] = [];
  units: Int32Array | undefined = undefined;
  shift = 3;

  constructor(readonly number: number) {}
}

/** For each byte of a space, the last of some group of accesses to touch it. */
export class Footprint {
  latest = 0;
  /** The hull of all the accesses. While each of them covers exactly that, no pages are needed. */
  lo = 0;
  hi = 0;
  private pages: Map<number, Page> | undefined = undefined;
  private recent: Page | undefined = undefined;

  constructor(protected readonly run: ThreadRun) {}

  /** Returns the access that last touched the first byte. */
  add(position: number, lo: number, hi: number): number {
    const { latest } = this;
    if (position > latest) this.latest = position;
    if (!this.pages) {
      const same = lo === this.lo && hi === this.hi;
      if (same || latest < this.run.horizon) {
        this.lo = lo;
        this.hi = hi;
        return same ? latest : 0;
      }
      this.pages = new Map();
      this.paint(latest, this.lo, this.hi);
    }
    if (lo < this.lo) this.lo = lo;
    if (hi > this.hi) this.hi = hi;
    return this.paint(position, lo, hi);
  }

  /** Adds to `found` the accesses after `since` that were the last to touch some byte of the range. */
  collect(lo: number, hi: number, since: number, found: number[]): void {
    if (this.latest <= since || hi <= this.lo || lo >= this.hi) return;
    if (!this.pages) {
      found.push(this.latest);
      return;
    }
    const last = (Math.min(hi, this.hi) - 1) >> PAGE_BITS;
    for (let number = Math.max(lo, this.lo) >> PAGE_BITS; number <= last; number++) {
      const page = this.pageAt(number);
      if (!page || page.latest <= since) continue;
      const base = number << PAGE_BITS;
      const from = Math.max(lo, base);
      const to = Math.min(hi, base + PAGE_SIZE);
      if (!page.units) {
        this.collectListed(page.listed, from, to, since, found);
        continue;
      }
      for (let unit = (from - base) >> page.shift, end = (to - 1 - base) >> page.shift, seen = 0; unit <= end; unit++) {
        const position = page.units[unit];
        if (position > since && position !== seen) found.push((seen = position));
      }
    }
  }

  forget(): void {
    this.recent = undefined;
    for (const [number, page] of this.pages ?? []) if (page.latest < this.run.horizon) this.pages!.delete(number);
  }

  private pageAt(number: number): Page | undefined {
    return this.recent?.number === number ? this.recent : (this.recent = this.pages!.get(number));
  }

  private collectListed(listed: readonly number[], from: number, to: number, since: number, found: number[]): void {
    const { run } = this;
    for (let n = listed.length - 1; n >= 0 && from < to; n--) {
      const lo = run.loOf(listed[n]);
      const hi = run.hiOf(listed[n]);
      if (listed[n] <= since || hi <= from || lo >= to) continue;
      if (found.length === 0 || found[found.length - 1] !== listed[n]) found.push(listed[n]);
      if (lo <= from) from = hi;
      else if (hi >= to) to = lo;
    }
  }

  private paint(position: number, lo: number, hi: number): number {
    let replaced = 0;
    for (let number = (hi - 1) >> PAGE_BITS; number >= lo >> PAGE_BITS; number--) {
      let page = this.pageAt(number);
      if (!page) this.pages!.set(number, (page = new Page(number)));
      const base = number << PAGE_BITS;
      if (position > page.latest) page.latest = position;
      replaced = page.units
        ? fill(page, position, lo - base, hi - base)
        : this.list(page, position, base, Math.max(lo, base), Math.min(hi, base + PAGE_SIZE));
    }
    return replaced;
  }

  private list(page: Page, position: number, base: number, from: number, to: number): number {
    const { run } = this;
    const { listed } = page;
    let replaced = 0;
    let kept = 0;
    for (const other of listed) {
      if (other < run.horizon) continue;
      const lo = run.loOf(other);
      const hi = run.hiOf(other);
      if (lo <= from && hi > from) replaced = other;
      if (Math.max(lo, base) < from || Math.min(hi, base + PAGE_SIZE) > to) listed[kept++] = other;
    }
    listed[kept++] = position;
    if (listed.length > kept) listed.length = kept;
    if (kept > MOST_LISTED) {
      page.units = new Int32Array(PAGE_SIZE >> page.shift);
      for (const other of listed.splice(0)) fill(page, other, run.loOf(other) - base, run.hiOf(other) - base);
    }
    return replaced;
  }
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
