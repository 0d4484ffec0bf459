/** The recent events of a run, in columns. Threads and tasks each add columns of their own to these. */
import type { Op } from '../vocabulary/events';

const FIRST_SIZE = 256;
const GROWTH = 4;
const LARGEST_CAPACITY = 2 ** 26;

/** What one remembered event costs, with its share of clocks and shadow state. */
export const BYTES_PER_EVENT = 512;

export type Range = [lo: number, hi: number];

export function capacityFor(memoryMb: number): number {
  const events = Math.max(FIRST_SIZE, (memoryMb * 2 ** 20) / BYTES_PER_EVENT);
  return Math.min(LARGEST_CAPACITY, 2 ** Math.floor(Math.log2(events)));
}

export function newColumn(width: number = 1): Int32Array {
  return new Int32Array(FIRST_SIZE * width);
}

export function grown(column: Int32Array, length: number): Int32Array {
  const longer = new Int32Array(length);
  longer.set(column);
  return longer;
}

/**
 * An event is known by its position. Positions start at 1, and 0 means none; position p lives at index
 * `p & mask`. Once the columns reach their capacity, each new event replaces the oldest.
 */
export abstract class Run {
  /** The position of the newest event. */
  end = 0;
  /** The oldest position that is still remembered. */
  horizon = 1;
  /** How many events are remembered. It may be lowered, and never raised. */
  reach: number;
  protected mask = FIRST_SIZE - 1;
  private op = newColumn();
  private flags = newColumn();
  private thread = newColumn();
  private ordinal = newColumn();
  private site = newColumn();
  private space = newColumn();
  private lo = newColumn();
  private hi = newColumn();

  /** `capacity` is a power of two. */
  constructor(readonly capacity: number) {
    this.reach = capacity;
  }

  opOf(position: number): Op {
    return this.op[position & this.mask];
  }

  /** For a call to a store, which may be known to write only later. */
  setOp(position: number, op: Op): void {
    this.op[position & this.mask] = op;
  }

  threadOf(position: number): number {
    return this.thread[position & this.mask];
  }

  /** How many events its thread has run, this one included. */
  ordinalOf(position: number): number {
    return this.ordinal[position & this.mask];
  }

  siteOf(position: number): number {
    return this.site[position & this.mask];
  }

  /** An access covers the units from `lo` up to `hi` of one space: a buffer, an object or a variable. */
  spaceOf(position: number): number {
    return this.space[position & this.mask];
  }

  loOf(position: number): number {
    return this.lo[position & this.mask];
  }

  hiOf(position: number): number {
    return this.hi[position & this.mask];
  }

  widthOf(position: number): number {
    return this.hi[position & this.mask] - this.lo[position & this.mask];
  }

  /** The units that an access really covers, as ranges in rising order. */
  rangesOf(position: number): Range[] {
    return [[this.loOf(position), this.hiOf(position)]];
  }

  /** For two accesses that overlap: the first range of each that overlaps one of the other's. */
  meetingOf(one: number, other: number): [Range, Range] {
    return [this.rangesOf(one)[0], this.rangesOf(other)[0]];
  }

  overlap(one: number, other: number): boolean {
    const i = one & this.mask;
    const j = other & this.mask;
    return this.space[i] === this.space[j] && this.lo[i] < this.hi[j] && this.lo[j] < this.hi[i];
  }

  /** Whether it has any of these flags. */
  has(position: number, flags: number): boolean {
    return (this.flags[position & this.mask] & flags) !== 0;
  }

  addFlags(position: number, flags: number): void {
    this.flags[position & this.mask] |= flags;
  }

  removeFlags(position: number, flags: number): void {
    this.flags[position & this.mask] &= ~flags;
  }

  /** Call it for each event, as soon as that is appended. One that touches nothing has the space -1. */
  setTarget(position: number, space: number, lo: number, hi: number): void {
    const i = position & this.mask;
    this.space[i] = space;
    this.lo[i] = lo;
    this.hi[i] = hi;
  }

  forgetAll(): void {
    this.horizon = this.end + 1;
  }

  protected push(op: Op, thread: number, ordinal: number, site: number): number {
    if (this.end === this.mask && this.mask + 1 < this.capacity)
      this.grow(Math.min(this.capacity, (this.mask + 1) * GROWTH));
    const i = ++this.end & this.mask;
    this.op[i] = op;
    this.thread[i] = thread;
    this.ordinal[i] = ordinal;
    this.site[i] = site;
    this.flags[i] = 0;
    this.keepWithinReach();
    return this.end;
  }

  protected keepWithinReach(): void {
    if (this.end - this.reach >= this.horizon) this.horizon = this.end - this.reach + 1;
  }

  protected grow(size: number): void {
    for (const name of ['op', 'flags', 'thread', 'ordinal', 'site', 'space', 'lo', 'hi'] as const)
      this[name] = grown(this[name], size);
    this.mask = size - 1;
  }
}
