import { type Flag, Op } from '../../vocabulary/events';
import type { ThreadMonitor } from '../threads/monitor';
import { Rows } from '../threads/rows';
import { Scatter } from './scatter';

/** Up to this many records go to the monitor in their own order. */
const MOST_IN_ORDER = 256;
/** A row looks this far back for the one before it. */
const MOST_SITES_IN_LOOP = 32;
const LONGEST_SCATTERED = 64;
const MOST_PAGES = 2048;

/**
 * One thread's plain accesses since it last synchronised. Many small ones are joined into ranges, and ranges at a constant
 * stride into rows. Under a lock the detectors look at each place on its own, so there rows stay apart.
 */
export class Segment {
  /** The first `count` are in use. The objects serve again and again. */
  private readonly accesses: Rows[] = [];
  private count = 0;
  private scatters = new Map<number, Scatter>();
  private recent: Scatter | undefined = undefined;
  private pages = 0;
  private hasRanges = false;
  private hasRows = false;

  constructor(private readonly thread: number) {}

  get isEmpty(): boolean {
    return this.count === 0 && this.scatters.size === 0;
  }

  /** Flushing it early would split its ranges or rows into fragments. */
  get isGathering(): boolean {
    return this.hasRows || this.scatters.size > 0;
  }

  /** Returns false when the segment has to be flushed first. */
  add(
    monitor: ThreadMonitor,
    op: Op.Read | Op.Write,
    site: number,
    space: number,
    lo: number,
    hi: number,
    isRange: boolean,
  ): boolean {
    this.hasRanges ||= isRange;
    if (hi - lo <= LONGEST_SCATTERED) {
      if (this.count >= MOST_IN_ORDER / 2) return this.scatter(op, site, space, lo, hi);
    } else if (monitor.thread(this.thread).holdsNothing && this.latestOf(op, site, space)?.extend(lo, hi)) {
      this.hasRows = true;
      return true;
    }
    if (this.count === MOST_IN_ORDER) return false;
    (this.accesses[this.count++] ??= new Rows()).begin(op, site, space, lo, hi);
    return true;
  }

  flush(monitor: ThreadMonitor, flags: Flag): void {
    const { accesses, count, thread } = this;
    // A range stands at its first access, so a check made later in the loop would seem to come after it.
    if ((this.hasRanges || this.scatters.size > 0) && monitor.thread(thread).held !== 0) this.foresee(monitor);
    for (let i = 0; i < count; i++) monitor.rows(thread, accesses[i], flags);
    this.count = 0;
    this.hasRanges = this.hasRows = false;
    if (this.scatters.size === 0) return;
    for (const scatter of this.scatters.values()) this.showScatter(monitor, scatter, flags);
    this.scatters = new Map();
    this.recent = undefined;
    this.pages = 0;
  }

  private latestOf(op: Op, site: number, space: number): Rows | undefined {
    for (let i = this.count - 1; i >= 0 && i >= this.count - MOST_SITES_IN_LOOP; i--) {
      const rows = this.accesses[i];
      if (rows.site === site && rows.space === space && rows.op === op) return rows;
    }
    return undefined;
  }

  private foresee(monitor: ThreadMonitor): void {
    const { thread } = this;
    for (let i = 1; i < this.count; i++) {
      const { op, site, space, lo, hi, length, stride } = this.accesses[i];
      for (let row = lo; op === Op.Read && row < hi; row += stride || length)
        monitor.foresee(thread, site, space, row, row + length);
    }
    for (const scatter of this.scatters.values())
      if (scatter.op === Op.Read)
        scatter.forEachRange((lo, hi) => monitor.foresee(thread, scatter.site, scatter.space, lo, hi));
  }

  private showScatter(monitor: ThreadMonitor, scatter: Scatter, flags: Flag): void {
    const mayJoin = monitor.thread(this.thread).holdsNothing;
    let rows: Rows | undefined;
    scatter.forEachRange((lo, hi) => {
      if (mayJoin && rows?.extend(lo, hi)) return;
      if (rows) monitor.rows(this.thread, rows, flags);
      rows = (rows ?? new Rows()).begin(scatter.op, scatter.site, scatter.space, lo, hi);
    });
    if (rows) monitor.rows(this.thread, rows, flags);
  }

  private scatter(op: Op.Read | Op.Write, site: number, space: number, lo: number, hi: number): boolean {
    if (this.pages >= MOST_PAGES) return false;
    let scatter = this.recent;
    if (scatter === undefined || scatter.site !== site || scatter.space !== space || scatter.op !== op) {
      const key = (space * 2 ** 20 + site) * 2 + op;
      scatter = this.scatters.get(key);
      if (!scatter) this.scatters.set(key, (scatter = new Scatter(op, site, space)));
      if (scatter.site !== site) return false;
      this.recent = scatter;
    }
    this.pages += scatter.add(lo, hi);
    return true;
  }
}
