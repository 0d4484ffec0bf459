import type { Op } from '../../vocabulary/events';

/** What one site touched in one buffer: ranges of one length that begin a constant stride apart, or just one range. */
export class Rows {
  op!: Op.Read | Op.Write;
  site = 0;
  space = 0;
  /** From the first row's start to the last one's end. */
  lo = 0;
  hi = 0;
  length = 0;
  /** It is 0 while there is one row. */
  stride = 0;

  begin(op: Op.Read | Op.Write, site: number, space: number, lo: number, hi: number): this {
    this.op = op;
    this.site = site;
    this.space = space;
    this.lo = lo;
    this.hi = hi;
    this.length = hi - lo;
    this.stride = 0;
    return this;
  }

  /** Takes a range if it is the next row, at either end. */
  extend(lo: number, hi: number): boolean {
    const step = Math.max(hi - this.hi, this.lo - lo);
    if (hi - lo !== this.length || (this.stride === 0 ? step <= this.length : step !== this.stride)) return false;
    this.stride = step;
    this.lo = Math.min(this.lo, lo);
    this.hi = Math.max(this.hi, hi);
    return true;
  }
}
