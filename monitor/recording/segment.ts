import { type Flag, Op } from '../../vocabulary/events';
import type { ThreadMonitor } from '../threads/monitor';

const FIELDS = 5;
/** Up to this many records go to the monitor in their own order. */
const MOST_IN_ORDER = 256;
const PAGE_BITS = 14;
const PAGE_SIZE = 1 << PAGE_BITS;
const LONGEST_SCATTERED = 64;
const MOST_PAGES = 2048;

/** The bytes that one site touched here and there in one buffer. */
class Scatter {
  readonly pages = new Map<number, Int32Array>();

  constructor(
    readonly op: Op.Read | Op.Write,
    readonly site: number,
    readonly space: number,
  ) {}

  add(lo: number, hi: number): void {
    let page: Int32Array | undefined;
    for (let byte = lo; byte < hi;) {
      if (!page || (byte & (PAGE_SIZE - 1)) === 0) {
        page = this.pages.get(byte >> PAGE_BITS);
        if (!page) this.pages.set(byte >> PAGE_BITS, (page = new Int32Array(PAGE_SIZE >> 5)));
      }
      const count = Math.min(hi - byte, 32 - (byte & 31));
      page[(byte & (PAGE_SIZE - 1)) >> 5] |= (-1 >>> (32 - count)) << byte;
      byte += count;
    }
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
    for (const number of [...this.pages.keys()].sort((a, b) => a - b)) {
      if (number << PAGE_BITS !== next) step(next, false);
      next = number << PAGE_BITS;
      for (const bits of this.pages.get(number)!) {
        if (bits === 0 || bits === -1) step(next, bits !== 0);
        else for (let bit = 0; bit < 32; bit++) step(next + bit, (bits & (1 << bit)) !== 0);
        next += 32;
      }
    }
    step(next, false);
  }
}

/** One thread's plain accesses since it last synchronised. Many small ones are joined into ranges. */
export class Segment {
  private readonly records = new Int32Array(FIELDS * MOST_IN_ORDER);
  private length = 0;
  private scatters = new Map<number, Scatter>();
  private recent: Scatter | undefined = undefined;
  private pages = 0;
  private hasRanges = false;

  constructor(private readonly thread: number) {}

  get isEmpty(): boolean {
    return this.length === 0 && this.scatters.size === 0;
  }

  /** Flushing it early would split its ranges into fragments. */
  get isGathering(): boolean {
    return this.scatters.size > 0;
  }

  /** Returns false when the segment has to be flushed first. */
  add(op: Op.Read | Op.Write, site: number, space: number, lo: number, hi: number, isRange: boolean): boolean {
    const { records } = this;
    this.hasRanges ||= isRange;
    if (this.length >= records.length / 2 && hi - lo <= LONGEST_SCATTERED) return this.scatter(op, site, space, lo, hi);
    if (this.length === records.length) return false;
    records[this.length++] = op;
    records[this.length++] = site;
    records[this.length++] = space;
    records[this.length++] = lo;
    records[this.length++] = hi;
    return true;
  }

  flush(monitor: ThreadMonitor, flags: Flag): void {
    const { records, length, thread } = this;
    // A range stands at its first access, so a check made later in the loop would seem to come after it.
    if ((this.hasRanges || this.scatters.size > 0) && monitor.thread(thread).held !== 0) {
      for (let i = FIELDS; i < length; i += FIELDS)
        if (records[i] === Op.Read)
          monitor.foresee(thread, records[i + 1], records[i + 2], records[i + 3], records[i + 4]);
      for (const scatter of this.scatters.values())
        if (scatter.op === Op.Read)
          scatter.forEachRange((lo, hi) => monitor.foresee(thread, scatter.site, scatter.space, lo, hi));
    }
    for (let i = 0; i < length; i += FIELDS)
      monitor.plain(thread, records[i], records[i + 1], records[i + 2], records[i + 3], records[i + 4], flags);
    this.length = 0;
    this.hasRanges = false;
    if (this.scatters.size === 0) return;
    for (const scatter of this.scatters.values())
      scatter.forEachRange((lo, hi) => monitor.plain(thread, scatter.op, scatter.site, scatter.space, lo, hi, flags));
    this.scatters = new Map();
    this.recent = undefined;
    this.pages = 0;
  }

  private scatter(op: Op.Read | Op.Write, site: number, space: number, lo: number, hi: number): boolean {
    if (this.pages >= MOST_PAGES) return false;
    const key = (space * 2 ** 20 + site) * 2 + op;
    let scatter =
      this.recent?.site === site && this.recent.space === space && this.recent.op === op
        ? this.recent
        : this.scatters.get(key);
    if (!scatter) this.scatters.set(key, (scatter = new Scatter(op, site, space)));
    if (scatter.site !== site) return false;
    this.recent = scatter;
    const { size } = scatter.pages;
    scatter.add(lo, hi);
    this.pages += scatter.pages.size - size;
    return true;
  }
}
