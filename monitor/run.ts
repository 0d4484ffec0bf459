import type { Op } from './events';

/** For each thread, the position of the last of its events that must have run. */
export type Clock = number[];

const COLUMNS = [
  'op',
  'flags',
  'thread',
  'ordinal',
  'previous',
  'site',
  'space',
  'lo',
  'hi',
  'before',
  'after',
  'gate',
  'episode',
  'closer',
  'held',
  'lock',
  'earlier',
  'unlike',
] as const;
const FIRST_SIZE = 256;
const NO_GATES: readonly number[] = [];

/** What one remembered event costs, with its share of clocks and shadow state. */
export const BYTES_PER_EVENT = 512;

export function capacityFor(memoryMb: number): number {
  const events = Math.max(FIRST_SIZE, (memoryMb * 2 ** 20) / BYTES_PER_EVENT);
  return 2 ** Math.min(26, Math.floor(Math.log2(events)));
}

/**
 * The recent events of a run, in columns. Positions start at 1, and 0 means none; position p lives at
 * index `p & mask`. Once the columns reach their capacity, each new event replaces the oldest.
 */
export class Run {
  op = new Int32Array(FIRST_SIZE);
  flags = new Int32Array(FIRST_SIZE);
  thread = new Int32Array(FIRST_SIZE);
  /** How many events its thread has run, this one included. */
  ordinal = new Int32Array(FIRST_SIZE);
  previous = new Int32Array(FIRST_SIZE);
  site = new Int32Array(FIRST_SIZE);
  /** An access covers the units from `lo` up to `hi` of one buffer, object or variable. */
  space = new Int32Array(FIRST_SIZE);
  lo = new Int32Array(FIRST_SIZE);
  hi = new Int32Array(FIRST_SIZE);
  before = new Int32Array(FIRST_SIZE);
  after = new Int32Array(FIRST_SIZE);
  /** An event of another thread that must come first, whatever is read: a fork, a send, a notify. */
  gate = new Int32Array(FIRST_SIZE);
  /** For an atomic operation within an episode, the write that opened it. */
  episode = new Int32Array(FIRST_SIZE);
  /** For the opener of an episode, the write that closed it. */
  closer = new Int32Array(FIRST_SIZE);
  /** The opener of the innermost episode that the thread held when the event began. */
  held = new Int32Array(FIRST_SIZE);
  /** A number for that episode's cell, or 0; for an opener, for its own. */
  lock = new Int32Array(FIRST_SIZE);
  /** The last like access to the same place, and the last one under another innermost lock. */
  earlier = new Int32Array(FIRST_SIZE);
  unlike = new Int32Array(FIRST_SIZE);
  /** Shared between events and never changed. It leaves out the event's own thread. */
  clock: Clock[] = [];
  mask = FIRST_SIZE - 1;
  /** The position of the newest event. */
  end = 0;
  private readonly moreGates = new Map<number, number[]>();

  /** How many events are remembered. It may be lowered, and never raised. */
  reach: number;

  constructor(readonly capacity: number) {
    this.reach = capacity;
  }

  /** The oldest position that is still remembered. */
  get horizon(): number {
    return this.end >= this.reach ? this.end - this.reach + 1 : 1;
  }

  append(
    op: Op,
    thread: number,
    previous: number,
    ordinal: number,
    site: number,
    space: number,
    lo: number,
    hi: number,
  ): number {
    if (this.end === this.mask && this.mask + 1 < this.capacity) this.grow();
    const position = ++this.end;
    const i = position & this.mask;
    if (this.moreGates.size > 0) this.moreGates.delete(position - this.mask - 1);
    this.op[i] = op;
    this.thread[i] = thread;
    this.previous[i] = previous;
    this.ordinal[i] = ordinal;
    this.site[i] = site;
    this.space[i] = space;
    this.lo[i] = lo;
    this.hi[i] = hi;
    this.flags[i] = this.gate[i] = this.episode[i] = this.closer[i] = this.earlier[i] = this.unlike[i] = 0;
    return position;
  }

  addGate(position: number, gate: number): void {
    const i = position & this.mask;
    if (this.gate[i] === 0) this.gate[i] = gate;
    else if (!this.moreGates.get(position)?.push(gate)) this.moreGates.set(position, [gate]);
  }

  gatesOf(position: number): readonly number[] {
    const first = this.gate[position & this.mask];
    return first === 0 ? NO_GATES : [first, ...(this.moreGates.get(position) ?? NO_GATES)];
  }

  threadOf(position: number): number {
    return this.thread[position & this.mask];
  }

  siteOf(position: number): number {
    return this.site[position & this.mask];
  }

  opOf(position: number): Op {
    return this.op[position & this.mask];
  }

  has(position: number, flag: number): boolean {
    return (this.flags[position & this.mask] & flag) !== 0;
  }

  /** Whether `later` cannot run without `earlier`. Every event needs itself. */
  needs(later: number, earlier: number): boolean {
    if (later < earlier) return false;
    const thread = this.threadOf(earlier);
    const clock = this.clock[later & this.mask];
    return thread === this.threadOf(later) || (thread < clock.length && clock[thread] >= earlier);
  }

  overlap(one: number, other: number): boolean {
    const i = one & this.mask;
    const j = other & this.mask;
    return this.space[i] === this.space[j] && this.lo[i] < this.hi[j] && this.lo[j] < this.hi[i];
  }

  /** One number for the atomic cell that an event touches. */
  cellOf(position: number): number {
    const i = position & this.mask;
    const space = this.space[i];
    const lo = this.lo[i];
    // A small integer is much the quicker key.
    return lo === 0 ? space : space < 512 && lo < 1 << 20 ? (1 << 29) | (space << 20) | lo : space + lo / 2 ** 31;
  }

  private grow(): void {
    const size = Math.min(this.capacity, (this.mask + 1) * 4);
    for (const name of COLUMNS) {
      const column = new Int32Array(size);
      column.set(this[name]);
      this[name] = column;
    }
    this.mask = size - 1;
  }
}
