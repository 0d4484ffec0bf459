import type { Op } from '../../vocabulary/events';

/** History is forgotten an event at a time, so no event may hold much of it. */
const MOST_ROWS = 1024;

/** What one site touched in one buffer: ranges of one length that begin a constant stride apart, or just one range. */
export class Rows {
  op!: Op.Read | Op.Write;
  site = 0;
  space = 0;
  /** From the first row's start to the last one's end. */
  lo = 0;
  hi = 0;
  count = 0;
  length = 0;
  stride = 0;

  begin(op: Op.Read | Op.Write, site: number, space: number, lo: number, hi: number): this {
    this.op = op;
    this.site = site;
    this.space = space;
    this.lo = lo;
    this.hi = hi;
    this.count = 1;
    this.length = this.stride = hi - lo;
    return this;
  }

  isOf(op: Op, site: number, space: number): boolean {
    return this.site === site && this.space === space && this.op === op;
  }

  /** Whether a range would be its next row. */
  leadsTo(lo: number, hi: number): boolean {
    const isInStep = this.count === 1 ? lo > this.hi : hi - this.hi === this.stride;
    return isInStep && hi - lo === this.length && this.count < MOST_ROWS;
  }

  /** Takes the next row, which ends at `hi`. */
  extend(hi: number): void {
    this.stride = hi - this.hi;
    this.hi = hi;
    this.count++;
  }
}
