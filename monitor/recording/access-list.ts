import type { Op } from '../../vocabulary/events';
import { Rows } from '../threads/rows';

/** A loop is noticed only if it makes at most this many records in a pass. */
const LONGEST_PASS = 32;

/**
 * Plain accesses in their own order, but for loops. Once two passes have had the same sites in the same order, each site's
 * ranges are joined as rows for as long as that goes on. So no row moves past an access that is not of its loop.
 */
export class AccessList {
  /** The first `count` are in use. The objects serve again and again. */
  readonly items: Rows[] = [];
  count = 0;
  /** The last so many items are a loop that may go on, and `due` is the one whose turn it is. */
  private loopLength = 0;
  private due = 0;

  clear(): void {
    this.count = this.loopLength = 0;
  }

  /** Takes an access if it is the next of the loop. Any other ends the loop. */
  continuesLoop(op: Op, site: number, space: number, lo: number, hi: number): boolean {
    if (this.loopLength === 0) return false;
    const rows = this.items[this.due];
    if (!rows.isOf(op, site, space) || !rows.leadsTo(lo, hi)) {
      this.loopLength = 0;
      return false;
    }
    rows.extend(hi);
    if (++this.due === this.count) this.due -= this.loopLength;
    return true;
  }

  push(op: Op.Read | Op.Write, site: number, space: number, lo: number, hi: number): void {
    (this.items[this.count++] ??= new Rows()).begin(op, site, space, lo, hi);
  }

  /** Begins a loop if the list ends in two passes of one. */
  findLoop(): void {
    const { items, count } = this;
    for (let length = 1; length <= LONGEST_PASS && 2 * length <= count; length++) {
      if (!this.endsInTwoPasses(length)) continue;
      for (let i = count - length; i < count; i++) items[i - length].extend(items[i].hi);
      this.count -= length;
      this.loopLength = length;
      this.due = this.count - length;
      return;
    }
  }

  private endsInTwoPasses(length: number): boolean {
    for (let i = this.count - 1; i >= this.count - length; i--) {
      const earlier = this.items[i - length];
      const { op, site, space, lo, hi, count } = this.items[i];
      if (count + earlier.count > 2 || !earlier.isOf(op, site, space) || !earlier.leadsTo(lo, hi)) return false;
    }
    return true;
  }
}
