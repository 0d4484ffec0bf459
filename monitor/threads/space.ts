import { type Op, isAtomic, isWrite } from '../../vocabulary/events';
import type { Cell } from './cell';
import { Footprint } from './footprint';
import type { ThreadRun } from './run';
import { NEVER } from './thread';
import { Touched } from './touched';

const LEAST_SERIES = 4096;
const MOST_HASH = 2 ** 30 - 1;

/** The accesses of one thread, of one kind and from one site, to one space. */
export class Group extends Footprint {
  /** These outlast the events: the first of them, all the bytes that they touched, and the lock around each, or 0. */
  earliest = 0;
  everLo = NEVER;
  everHi = 0;
  commonLock = 0;
  /** In a trace a group has many sites, and this is the latest. */
  lastSite = 0;
  /** Only for a group of many sites, whose hull says little. */
  readonly touched: Touched | undefined;
  /** Its latest accesses that all had one clock, as those between two barriers do: the first, and the last access before them. */
  private burst = 0;
  private beforeBurst = 0;

  constructor(
    run: ThreadRun,
    readonly thread: number,
    readonly site: number,
    readonly op: Op,
    readonly atomicWidth: number,
    isScattered: boolean,
  ) {
    super(run);
    this.touched = isScattered ? new Touched() : undefined;
  }

  /** None of its forgotten accesses is after this position. */
  get forgottenUpTo(): number {
    const { horizon } = this.run;
    return Math.min(this.burst >= horizon ? this.beforeBurst : this.latest, horizon - 1);
  }

  /** Call it before `add`. */
  summarise(position: number): void {
    const { run, latest } = this;
    // A deferred atomic operation comes late.
    if (position < latest) this.burst = 0;
    else if (latest < run.horizon || run.clockOf(latest) !== run.clockOf(position)) {
      this.beforeBurst = latest;
      this.burst = position;
    }
    if (this.earliest === 0) this.commonLock = run.lockOf(position);
    else if (this.commonLock !== run.lockOf(position)) this.commonLock = 0;
    this.earliest ||= position;
    this.everLo = Math.min(this.everLo, run.loOf(position));
    this.everHi = Math.max(this.everHi, run.hiOf(position));
    this.lastSite = run.siteOf(position);
    if (this.touched) for (const [lo, hi] of run.rangesOf(position)) this.touched.add(lo, hi, position);
  }
}

/** What is remembered of one shared buffer, or of one variable of a trace. */
export class Space {
  readonly writers: Footprint;
  reads: Group[] = [];
  writes: Group[] = [];
  cells: Map<number, Cell> | undefined = undefined;
  latest = 0;
  /** The last two cells looked up, such as the head and the tail of a queue. */
  private cell: Cell | undefined = undefined;
  private cellBefore: Cell | undefined = undefined;
  /**
   * Atomic operations of one width cannot race with each other, so a long series of them is left out of the
   * footprints, from `deferredFrom` on, until some other access comes near its bytes.
   */
  deferredFrom = 0;
  /** The groups again, beside a hash of each, so that a look-up need not touch the others. */
  private readonly groups: Group[] = [];
  private readonly hashes: number[] = [];
  private deferredLo = Infinity;
  private deferredHi = 0;
  private width = 0;
  private series = 0;
  private leastSeries = LEAST_SERIES;

  constructor(private readonly run: ThreadRun) {
    this.writers = new Footprint(run);
  }

  cellAt(offset: number): Cell | undefined {
    const { cell, cellBefore } = this;
    if (cell !== undefined && cell.offset === offset) return cell;
    this.cellBefore = cell;
    return (this.cell =
      cellBefore !== undefined && cellBefore.offset === offset ? cellBefore : this.cells?.get(offset));
  }

  /** Says whether the atomic operation that is about to be appended can stay out of the footprints. */
  defers(lo: number, width: number): boolean {
    if (width !== this.width) {
      if (this.deferredFrom === 0) [this.width, this.series] = [width, 0];
      return false;
    }
    if (lo >= this.deferredLo && lo < this.deferredHi) return true;
    if (++this.series < this.leastSeries) return false;
    const [from, to] = [Math.min(lo, this.deferredLo), Math.max(lo + width, this.deferredHi)];
    if (this.groups.some((group) => group.atomicWidth !== width && group.lo < to && from < group.hi)) {
      this.series = 0;
      return false;
    }
    [this.deferredLo, this.deferredHi] = [from, to];
    this.deferredFrom ||= this.run.end + 1;
    return true;
  }

  /** If an access needs the deferred operations, stops deferring and returns the position that they begin at. */
  resume(lo: number, hi: number): number {
    const { deferredFrom } = this;
    if (lo >= this.deferredHi || hi <= this.deferredLo) return 0;
    [this.deferredFrom, this.deferredLo, this.deferredHi, this.series] = [0, Infinity, 0, 0];
    this.leastSeries *= 2;
    return deferredFrom;
  }

  groupOf(thread: number, site: number, op: Op, width: number, isScattered: boolean): Group {
    const { groups, hashes } = this;
    const hash = ((site << 12) ^ (thread << 3) ^ op) & MOST_HASH;
    const atomicWidth = isAtomic(op) ? width : 0;
    for (let i = 0; i < groups.length; i++) {
      if (hashes[i] !== hash) continue;
      const group = groups[i];
      if (group.thread === thread && group.site === site && group.op === op && group.atomicWidth === atomicWidth)
        return group;
    }
    const group = new Group(this.run, thread, site, op, atomicWidth, isScattered);
    groups.push(group);
    hashes.push(hash);
    (isWrite(op) ? this.writes : this.reads).push(group);
    return group;
  }

  /** Keeps each group's summary, and the cells that are locks. */
  forget(): void {
    const { horizon } = this.run;
    this.cell = this.cellBefore = undefined;
    for (const footprint of [this.writers, ...this.groups]) footprint.forget();
    for (const [offset, cell] of this.cells ?? [])
      if (cell.latest < horizon && cell.number === 0) this.cells!.delete(offset);
  }
}
