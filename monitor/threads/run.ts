/** A run of threads: what each event needs, and the episodes that it lies in. */
import { Flag, type Op } from '../../vocabulary/events';
import { type Range, Run, grown, newColumn } from '../run';
import { type Clock, ClockCopies, type ClockCopy, NO_CLOCK } from './clocks';

const COLUMNS = [
  'previous',
  'before',
  'after',
  'gate',
  'episode',
  'closer',
  'held',
  'lock',
  'earlier',
  'guard',
  'unguarded',
  'otherwise',
  'replaced',
  'clock',
  'data',
] as const;
export const NO_ROW = -1;
const NO_GATES: readonly number[] = [];
/** Cells within these bounds have a small integer for a key, which is much the quickest. */
const SMALL_SPACES = 1 << 9;
const OFFSET_BITS = 20;
const SMALL_KEY = 1 << 29;

/** One number for the atomic cell at a byte of a space. */
export function cellAt(space: number, lo: number): number {
  if (lo === 0) return space;
  const isSmall = space < SMALL_SPACES && lo < 1 << OFFSET_BITS;
  return isSmall ? SMALL_KEY | (space << OFFSET_BITS) | lo : space + lo / 2 ** 31;
}

export class ThreadRun extends Run {
  readonly clocks = new ClockCopies(this);
  /** Whether any write has built on a read that steers nothing. */
  hasData = false;
  private previous = newColumn();
  private before = newColumn();
  private after = newColumn();
  private gate = newColumn();
  private episode = newColumn();
  private closer = newColumn();
  private held = newColumn();
  private lock = newColumn();
  private earlier = newColumn();
  private guard = newColumn();
  private unguarded = newColumn();
  private otherwise = newColumn();
  private replaced = newColumn();
  private clock = newColumn();
  private data = newColumn();
  /** The rows of the remembered events, beyond one for each. They count towards `reach`. */
  private extraRows = 0;
  private readonly moreGates = new Map<number, number[]>();

  append(op: Op, thread: number, previous: number, ordinal: number, site: number): number {
    const position = this.push(op, thread, ordinal, site);
    const i = position & this.mask;
    if (this.moreGates.size > 0) this.moreGates.delete(position - this.mask - 1);
    this.previous[i] = previous;
    this.data[i] = NO_CLOCK;
    this.gate[i] = this.episode[i] = this.closer[i] = this.earlier[i] = this.guard[i] = 0;
    return position;
  }

  /** The event before it in its thread. */
  previousOf(position: number): number {
    return this.previous[position & this.mask];
  }

  /** What an atomic operation found in its cell. */
  valueBefore(atomic: number): number {
    return this.before[atomic & this.mask];
  }

  /** What it left there; for a compare-exchange that failed, the value that it hoped for. */
  valueAfter(atomic: number): number {
    return this.after[atomic & this.mask];
  }

  setValues(atomic: number, before: number, after: number): void {
    this.before[atomic & this.mask] = before;
    this.after[atomic & this.mask] = after;
  }

  /** Makes a plain access one of rows. It has no values, so their columns are free. */
  setRows(access: number, length: number, stride: number): void {
    this.addFlags(access, Flag.Gapped);
    this.setValues(access, length, stride);
    this.extraRows += this.extraRowsOf(access);
    this.keepWithinReach();
  }

  /** An access without gaps is a single row. */
  rowLengthOf(access: number): number {
    return this.has(access, Flag.Gapped) ? this.before[access & this.mask] : this.widthOf(access);
  }

  strideOf(access: number): number {
    return this.has(access, Flag.Gapped) ? this.after[access & this.mask] : this.widthOf(access);
  }

  /** Where the first row of an access begins that has one of these bytes, or `NO_ROW`. */
  rowWithin(access: number, lo: number, hi: number): number {
    let row = this.loOf(access);
    const behind = lo - row - this.rowLengthOf(access);
    if (behind >= 0 && !this.has(access, Flag.Gapped)) return NO_ROW;
    if (behind >= 0) row += (Math.floor(behind / this.strideOf(access)) + 1) * this.strideOf(access);
    return row < hi && row < this.hiOf(access) ? row : NO_ROW;
  }

  hasSameBytes(one: number, other: number): boolean {
    return (
      this.loOf(one) === this.loOf(other) &&
      this.hiOf(one) === this.hiOf(other) &&
      this.rowLengthOf(one) === this.rowLengthOf(other) &&
      this.strideOf(one) === this.strideOf(other)
    );
  }

  override rangesOf(position: number): Range[] {
    if (!this.has(position, Flag.Gapped)) return super.rangesOf(position);
    const ranges: Range[] = [];
    for (let row = this.loOf(position); row < this.hiOf(position); row += this.strideOf(position))
      ranges.push([row, row + this.rowLengthOf(position)]);
    return ranges;
  }

  override meetingOf(one: number, other: number): [Range, Range] {
    const row = this.rowMeeting(one, other);
    const end = row + this.rowLengthOf(one);
    const otherRow = this.rowWithin(other, row, end);
    return [
      [row, end],
      [otherRow, otherRow + this.rowLengthOf(other)],
    ];
  }

  override overlap(one: number, other: number): boolean {
    if (!super.overlap(one, other)) return false;
    return !(this.has(one, Flag.Gapped) || this.has(other, Flag.Gapped)) || this.rowMeeting(one, other) !== NO_ROW;
  }

  /** Where the first row of `one` begins that has a byte of `other`, or `NO_ROW`. */
  private rowMeeting(one: number, other: number): number {
    const length = this.rowLengthOf(one);
    const end = this.hiOf(other);
    let row = this.rowWithin(one, this.loOf(other), end);
    while (row !== NO_ROW) {
      const next = this.rowWithin(other, row, end);
      if (next === NO_ROW) return NO_ROW;
      if (next < row + length) return row;
      row = this.rowWithin(one, next, end);
    }
    return NO_ROW;
  }

  /** For an atomic write that changed its cell, the last one to do so before it. */
  replacedBy(write: number): number {
    return this.replaced[write & this.mask];
  }

  setReplaced(write: number, replaced: number): void {
    this.replaced[write & this.mask] = replaced;
  }

  /** For an atomic operation within an episode of its cell, the write that opened that episode. */
  openerOf(atomic: number): number {
    return this.episode[atomic & this.mask];
  }

  setOpener(atomic: number, opener: number): void {
    this.episode[atomic & this.mask] = opener;
  }

  /** The write that ended an episode, or 0 while it lasts. */
  closerOf(opener: number): number {
    return this.closer[opener & this.mask];
  }

  setCloser(opener: number, closer: number): void {
    this.closer[opener & this.mask] = closer;
  }

  /** The opener of the innermost episode that the thread held when the event began. */
  heldBy(position: number): number {
    return this.held[position & this.mask];
  }

  setHeld(position: number, opener: number): void {
    this.held[position & this.mask] = opener;
  }

  /** A number for the cell of the innermost episode that it is in or opens, or 0. */
  lockOf(position: number): number {
    return this.lock[position & this.mask];
  }

  setLock(position: number, lock: number): void {
    this.lock[position & this.mask] = lock;
  }

  /** The last access of the same kind, thread and site to the same place. */
  earlierAlike(access: number): number {
    return this.earlier[access & this.mask];
  }

  /** A lock that was held at this access and at some of those, or 0. */
  guardOf(access: number): number {
    return this.guard[access & this.mask];
  }

  /** The last of those at which that lock may not have been held. */
  earlierUnguarded(access: number): number {
    return this.unguarded[access & this.mask];
  }

  /** The last of those at which any of this access's locks may not have been held. */
  earlierWithOtherLocks(access: number): number {
    return this.otherwise[access & this.mask];
  }

  setEarlierAlike(access: number, earlier: number, withOtherLocks: number): void {
    this.earlier[access & this.mask] = earlier;
    this.otherwise[access & this.mask] = withOtherLocks;
  }

  setGuard(access: number, guard: number, unguarded: number): void {
    this.guard[access & this.mask] = guard;
    this.unguarded[access & this.mask] = unguarded;
  }

  /** It leaves out the event's own thread. */
  clockOf(position: number): ClockCopy {
    return this.clock[position & this.mask];
  }

  setClock(position: number, clock: Clock): void {
    this.clock[position & this.mask] = this.clocks.copyOf(clock);
  }

  /** The last event of another thread that this one needs, or 0. */
  lastNeeded(position: number, thread: number): number {
    return this.clocks.at(this.clockOf(position), thread);
  }

  /** What must also have run for a write to store the value that it did, if it builds on reads that steer nothing. */
  dataOf(write: number): ClockCopy {
    return this.data[write & this.mask];
  }

  setData(write: number, clock: Clock): void {
    if (clock.length === 0) return;
    this.data[write & this.mask] = this.clocks.copyOf(clock);
    this.hasData = true;
  }

  /** A gate is an event of another thread that must come first, whatever is read: a fork, a send, a notify. */
  addGate(position: number, gate: number): void {
    const i = position & this.mask;
    if (this.gate[i] === 0) this.gate[i] = gate;
    else if (!this.moreGates.get(position)?.push(gate)) this.moreGates.set(position, [gate]);
  }

  gatesOf(position: number): readonly number[] {
    const first = this.gate[position & this.mask];
    return first === 0 ? NO_GATES : [first, ...(this.moreGates.get(position) ?? NO_GATES)];
  }

  /** Whether `later` cannot run without `earlier`. Every event needs itself. */
  needs(later: number, earlier: number): boolean {
    if (later < earlier) return false;
    const thread = this.threadOf(earlier);
    return thread === this.threadOf(later) || this.lastNeeded(later, thread) >= earlier;
  }

  cellOf(position: number): number {
    return cellAt(this.spaceOf(position), this.loOf(position));
  }

  private extraRowsOf(position: number): number {
    if (!this.has(position, Flag.Gapped)) return 0;
    return (this.widthOf(position) - this.rowLengthOf(position)) / this.strideOf(position);
  }

  protected override keepWithinReach(): void {
    while (this.extraRows > 0 && this.horizon < this.end && this.end - this.horizon + this.extraRows >= this.reach)
      this.extraRows -= this.extraRowsOf(this.horizon++);
    super.keepWithinReach();
  }

  protected override grow(size: number): void {
    for (const name of COLUMNS) this[name] = grown(this[name], size);
    super.grow(size);
  }
}
