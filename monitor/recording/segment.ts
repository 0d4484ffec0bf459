import { type Flag, Op } from '../../vocabulary/events';
import type { ThreadMonitor } from '../threads/monitor';
import { Rows } from '../threads/rows';
import { AccessList } from './access-list';
import { Scatter } from './scatter';

/** Up to this many records go to the monitor in their own order. */
const MOST_IN_ORDER = 256;
const LONGEST_SCATTERED = 64;
const SMALL_INTEGERS = 2 ** 30 - 1;
const MOST_PAGES = 2048;

/**
 * One thread's plain accesses since it last synchronised. Many small ones are joined into ranges, and ranges at a constant
 * stride into rows. Under a lock the detectors look at each place on its own, so there rows stay apart.
 */
export class Segment {
  /** Whether an access has been added since the merger last asked. */
  wasBusy = false;
  private readonly inOrder = new AccessList();
  private scatters = new Map<number, Scatter>();
  private recent: Scatter | undefined = undefined;
  private pages = 0;
  private hasRanges = false;

  constructor(private readonly thread: number) {}

  get isEmpty(): boolean {
    return this.inOrder.count === 0 && this.scatters.size === 0;
  }

  /** Flushing it early would split its ranges into fragments. */
  get isGathering(): boolean {
    return this.scatters.size > 0;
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
    const { inOrder } = this;
    const isShort = hi - lo <= LONGEST_SCATTERED;
    this.wasBusy = true;
    this.hasRanges ||= isRange;
    if (inOrder.continuesLoop(op, site, space, lo, hi)) return true;
    if (isShort && inOrder.count >= MOST_IN_ORDER / 2) return this.scatter(op, site, space, lo, hi);
    if (inOrder.count === MOST_IN_ORDER) return false;
    inOrder.push(op, site, space, lo, hi);
    if (!isShort && monitor.thread(this.thread).holdsNothing) inOrder.findLoop();
    return true;
  }

  flush(monitor: ThreadMonitor, flags: Flag): void {
    const { inOrder, thread } = this;
    // A range stands at its first access, so a check made later in the loop would seem to come after it.
    if ((this.hasRanges || this.scatters.size > 0) && monitor.thread(thread).held !== 0) this.foresee(monitor);
    for (let i = 0; i < inOrder.count; i++) monitor.rows(thread, inOrder.items[i], flags);
    inOrder.clear();
    this.hasRanges = false;
    if (this.scatters.size === 0) return;
    for (const scatter of this.scatters.values()) this.showScatter(monitor, scatter, flags);
    this.scatters = new Map();
    this.recent = undefined;
    this.pages = 0;
  }

  private foresee(monitor: ThreadMonitor): void {
    const { inOrder, thread } = this;
    for (let i = 1; i < inOrder.count; i++) {
      const { op, site, space, lo, hi, length, stride } = inOrder.items[i];
      for (let row = lo; op === Op.Read && row < hi; row += stride)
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
      if (mayJoin && rows?.leadsTo(lo, hi)) return rows.extend(hi);
      if (rows) monitor.rows(this.thread, rows, flags);
      rows = (rows ?? new Rows()).begin(scatter.op, scatter.site, scatter.space, lo, hi);
    });
    if (rows) monitor.rows(this.thread, rows, flags);
  }

  private scatter(op: Op.Read | Op.Write, site: number, space: number, lo: number, hi: number): boolean {
    if (this.pages >= MOST_PAGES) return false;
    let scatter = this.recent;
    if (scatter === undefined || scatter.site !== site || scatter.space !== space || scatter.op !== op) {
      // A small integer is much the quickest key. Should two share one, the segment is flushed.
      const key = (Math.imul(space, 0x9e3779b1) ^ (2 * site + op)) & SMALL_INTEGERS;
      scatter = this.scatters.get(key);
      if (!scatter) this.scatters.set(key, (scatter = new Scatter(op, site, space)));
      if (scatter.site !== site || scatter.space !== space || scatter.op !== op) return false;
      this.recent = scatter;
    }
    this.pages += scatter.add(lo, hi);
    return true;
  }
}
