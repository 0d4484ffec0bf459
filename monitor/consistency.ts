/**
 * The rules that accept a schedule, for threads and tasks alike. A plain read must see the same writes as
 * in the run; an atomic read need only see the same value, which is what lets critical sections trade places.
 * The caller supplies thread order and gates, by building the schedule from closed sets.
 */
import { Flag, Op, isAccess, isAtomic, isRead, isWrite } from '../vocabulary/events';
import type { Budget } from './budget';
import type { Range, Run } from './run';
import type { ThreadRun } from './threads/run';
import type { Schedule } from './witness';

export type Conflict =
  /** `writer` left another value in the cell; it is 0 if that happened before the schedule's start. */
  | { kind: 'value'; reader: number; writer: number; firstOnCell: number }
  | { kind: 'source'; reader: number; expected: number; actual: number };

export type IsFree = (position: number) => boolean;

export function findValueConflict(run: ThreadRun, { start, order }: Schedule, isFree: IsFree): Conflict | undefined {
  const cells = new Map<number, { value: number; writer: number; firstOnCell: number }>();
  let scanned = start - 1;
  for (const reader of order) {
    const op = run.opOf(reader);
    if (!isAtomic(op) || run.has(reader, Flag.Retry) || isFree(reader)) continue;
    // The first operation on a cell tells what it held at the start.
    while (scanned < reader) {
      if (isAtomic(run.opOf(++scanned)) && !cells.has(run.cellOf(scanned)))
        cells.set(run.cellOf(scanned), { value: run.valueBefore(scanned), writer: 0, firstOnCell: scanned });
    }
    const cell = cells.get(run.cellOf(reader))!;
    if (op !== Op.Store && !run.has(reader, Flag.Blind | Flag.Inert) && cell.value !== run.valueBefore(reader)) {
      return { kind: 'value', reader, writer: cell.writer, firstOnCell: cell.firstOnCell };
    }
    if (isWrite(op)) {
      // A counter adds to whatever it finds.
      const surplus = run.has(reader, Flag.Inert) ? cell.value - run.valueBefore(reader) : 0;
      cell.value = (run.valueAfter(reader) + surplus) | 0;
      cell.writer = reader;
    }
  }
  return undefined;
}

/** Splits memory at the edges of the reads under test, so that a range costs one step for each piece. */
class Pieces {
  count = 0;
  /** How many ranges the accesses had, beyond one for each. */
  extraRanges = 0;
  private readonly spaces = new Map<number, { first: number; edges: number[] }>();

  constructor(
    private readonly run: Run,
    readers: readonly number[],
    end: number,
    start: number,
  ) {
    const edges = new Map<number, Set<number>>();
    for (const reader of readers) edges.set(run.spaceOf(reader), new Set());
    for (let position = start; position <= end; position++) {
      const points = isAccess(run.opOf(position)) ? edges.get(run.spaceOf(position)) : undefined;
      if (!points) continue;
      const ranges = run.rangesOf(position);
      for (const [lo, hi] of ranges) points.add(lo).add(hi);
      this.extraRanges += ranges.length - 1;
    }
    for (const [space, points] of edges) {
      this.spaces.set(space, { first: this.count, edges: [...points].sort((a, b) => a - b) });
      this.count += points.size;
    }
  }

  /** The pieces that an access covers, as half-open ranges. */
  of(position: number): Range[] {
    const space = this.spaces.get(this.run.spaceOf(position));
    if (!space) return [[0, 0]];
    const { first, edges } = space;
    return this.run.rangesOf(position).map(([lo, hi]) => [first + indexOf(edges, lo), first + indexOf(edges, hi)]);
  }
}

function indexOf(sorted: readonly number[], value: number): number {
  let low = 0;
  for (let high = sorted.length - 1; low < high;) {
    const middle = (low + high) >> 1;
    if (sorted[middle] < value) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Who wrote each piece last. Commuting updates add up instead, so that their order makes no difference. */
class Memory {
  private readonly writers: Int32Array;
  private readonly plainWriters: Int32Array;
  private readonly updates: Int32Array;

  constructor(
    private readonly run: Run,
    private readonly pieces: Pieces,
    private readonly budget: Budget,
  ) {
    this.writers = new Int32Array(pieces.count);
    this.plainWriters = new Int32Array(pieces.count);
    this.updates = new Int32Array(pieces.count);
  }

  write(position: number): void {
    if (!isWrite(this.run.opOf(position)) || this.run.has(position, Flag.Undone)) return;
    for (const [from, to] of this.pieces.of(position)) this.writePieces(position, from, to);
  }

  private writePieces(position: number, from: number, to: number): void {
    this.budget.spend(1 + ((to - from) >> 3));
    if (this.run.has(position, Flag.Inert) && !isAtomic(this.run.opOf(position))) {
      for (let piece = from; piece < to; piece++)
        this.updates[piece] += Math.imul(position, position * 2 + 0x9e3779b1) | 1;
      return;
    }
    this.writers.fill(position, from, to);
    this.updates.fill(0, from, to);
    if (!isAtomic(this.run.opOf(position))) this.plainWriters.fill(position, from, to);
  }

  /** Pairs of writer and update sum. Atomic writes are left to the value rule when the reader is atomic. */
  read(position: number): number[] {
    const writers = isAtomic(this.run.opOf(position)) ? this.plainWriters : this.writers;
    const seen: number[] = [];
    for (const [from, to] of this.pieces.of(position))
      for (let piece = from; piece < to; piece++) seen.push(writers[piece], this.updates[piece]);
    this.budget.spend(seen.length / 2);
    return seen;
  }
}

export function findSourceConflict(
  run: Run,
  { start, order }: Schedule,
  isFree: IsFree,
  budget: Budget,
): Conflict | undefined {
  const readers = order.filter(
    (position) => isRead(run.opOf(position)) && !run.has(position, Flag.Retry | Flag.Inert) && !isFree(position),
  );
  const end = order.reduce((latest, position) => Math.max(latest, position), start);
  const pieces = new Pieces(run, readers, end, start);
  const expected = new Map<number, number[]>(readers.map((reader) => [reader, []]));
  const observed = new Memory(run, pieces, budget);
  for (let position = start; position <= end; position++) {
    if (expected.has(position)) expected.set(position, observed.read(position));
    observed.write(position);
  }
  budget.spend(4 * (end - start + pieces.extraRanges));

  const reordered = new Memory(run, pieces, budget);
  for (const position of order) {
    const wanted = expected.get(position);
    if (wanted) {
      const seen = reordered.read(position);
      const differs = seen.findIndex((value, i) => value !== wanted[i]) & ~1;
      if (differs >= 0) return { kind: 'source', reader: position, expected: wanted[differs], actual: seen[differs] };
    }
    reordered.write(position);
  }
  return undefined;
}

const MOST_WRITES_LOOKED_AT = 16;

/** Spots the usual conflict, a read that sees a write from its own future, without going over the rest of the run. */
export function seesTheFuture(run: Run, order: readonly number[], isFree: IsFree): boolean {
  const writes = new Map<number, number[]>();
  for (const position of order) {
    const op = run.opOf(position);
    const space = run.spaceOf(position);
    if (op === Op.Write && !run.has(position, Flag.Undone) && !writes.get(space)?.push(position))
      writes.set(space, [position]);
    if (op !== Op.Read || run.has(position, Flag.Inert)) continue;
    const last =
      writes
        .get(space)
        ?.slice(-MOST_WRITES_LOOKED_AT)
        .findLast((write) => run.overlap(write, position)) ?? 0;
    if (last > position && !isFree(position)) return true;
  }
  return false;
}

export function readsTheSame(run: Run, schedule: Schedule, isFree: IsFree, budget: Budget): boolean {
  return !seesTheFuture(run, schedule.order, isFree) && findSourceConflict(run, schedule, isFree, budget) === undefined;
}
