import type { Op } from '../../vocabulary/events';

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
    let lo = -1;
    let next = 0;
    const step = (byte: number, isSet: boolean): void => {
      if (isSet && lo < 0) lo = byte;
      if (isSet || lo < 0) return;
      visit(lo, byte);
      lo = -1;
    };
    for (const number of Object.keys(this.pages).map(Number)) {
      if (number << PAGE_BITS !== next) step(next, false);
      next = number << PAGE_BITS;
      for (const bits of this.pages[number]) {
        if (bits === 0 || bits === -1) step(next, bits !== 0);
        else for (let bit = 0; bit < 32; bit++) step(next + bit, (bits & (1 << bit)) !== 0);
        next += 32;
      }
    }
    step(next, false);
  }
}
