import type { Op } from '../../vocabulary/events';

const NONE = -1;
const PAGE_BITS = 14;
const PAGE_SIZE = 1 << PAGE_BITS;

/** The bytes that one site touched here and there in one buffer. */
export class Scatter {
  /** A bit for each byte. It has holes. */
  private readonly pages: Int32Array[] = [];

  constructor(
    readonly op: Op.Read | Op.Write,
    readonly site: number,
    readonly space: number,
  ) {}

  /** Returns how many pages that took. */
  add(lo: number, hi: number): number {
    let added = 0;
    for (let byte = lo; byte < hi;) {
      let page = this.pages[byte >> PAGE_BITS];
      if (page === undefined) {
        page = this.pages[byte >> PAGE_BITS] = new Int32Array(PAGE_SIZE >> 5);
        added++;
      }
      const count = Math.min(hi - byte, 32 - (byte & 31));
      page[(byte & (PAGE_SIZE - 1)) >> 5] |= (-1 >>> (32 - count)) << byte;
      byte += count;
    }
    return added;
  }

  forEachRange(visit: (lo: number, hi: number) => void): void {
    let lo = NONE;
    let next = 0;
    for (const number of Object.keys(this.pages).map(Number)) {
      if (lo !== NONE && number << PAGE_BITS !== next) {
        visit(lo, next);
        lo = NONE;
      }
      const page = this.pages[number];
      next = number << PAGE_BITS;
      for (let word = 0; word < page.length; word++, next += 32) {
        // A bit for each byte at which a range begins or ends.
        let edges = page[word] ^ ((page[word] << 1) | (lo === NONE ? 0 : 1));
        for (; edges !== 0; edges &= edges - 1) {
          const byte = next + 31 - Math.clz32(edges & -edges);
          if (lo !== NONE) visit(lo, byte);
          lo = lo === NONE ? byte : NONE;
        }
      }
    }
    if (lo !== NONE) visit(lo, next);
  }
}
