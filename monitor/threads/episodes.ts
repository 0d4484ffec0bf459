/**
 * Finds locks from values. An episode runs from the write that takes a cell off its resting value to the
 * write that puts it back. A read of the resting value needs no particular episode; any other read needs
 * its writer, unless it was a failed try at a lock that the thread then took.
 */
import { Flag, Op, isWrite } from '../events';
import type { Run } from '../run';
import type { Thread } from './thread';

const MOST_TRIES = 4096;
const MOST_NOTIFIES = 64;

export class Cell {
  value: number;
  /** The write that set the resting value, or 0 if the cell began with it. */
  origin = 0;
  /** The last write to change the value. */
  writer = 0;
  /** The opener of the episode under way, and of the last one that ended. */
  opener = 0;
  lastOpener = 0;
  episodes = 0;
  /** Tells it from every other cell: the position at which it was first taken as a lock. */
  number = 0;
  latest = 0;
  notifies: number[] | undefined = undefined;
  /** For each thread that may be blocked here, its wait. */
  waits: Map<number, number> | undefined = undefined;

  constructor(
    readonly offset: number,
    public rest: number,
  ) {
    this.value = rest;
  }

  restartFrom(value: number, origin: number): void {
    this.rest = this.value = value;
    this.origin = this.writer = origin;
    this.opener = this.lastOpener = 0;
  }
}

/** A store that readies a fresh lock or semaphore is no critical section: it sets the resting value. */
export function adoptInitialValue(run: Run, cell: Cell, op: Op): void {
  const { opener } = cell;
  if (
    op !== Op.Update ||
    cell.episodes !== 1 ||
    opener !== cell.writer ||
    opener < run.horizon ||
    run.opOf(opener) !== Op.Store
  )
    return;
  run.episode[opener & run.mask] = 0;
  cell.restartFrom(cell.value, opener);
}

/** Call before the operation is appended. Settles the thread's earlier tries, and says whether this is one. */
export function isTry(
  run: Run,
  thread: Thread,
  cell: Cell,
  op: Op,
  site: number,
  before: number,
  after: number,
  flags: number,
): boolean {
  const atRest = before === cell.rest;
  if (thread.trying !== undefined && (thread.trying !== cell || thread.tries.length > MOST_TRIES)) {
    // A nap on some other cell is part of many a spin loop.
    if (op === Op.Wait && atRest && cell.writer === 0) return true;
    thread.keepTries();
  }
  if (atRest) {
    if (thread.trying === undefined) return false;
    if (op === Op.Load) return true;
    // Plain loads count as tries only if they were a loop that waited for the resting value.
    const { tries } = thread;
    const looped = (): boolean => {
      const lastSite = run.siteOf(tries[tries.length - 1].position);
      return (
        tries.every(({ position }) => run.opOf(position) !== Op.Load || run.siteOf(position) === lastSite) &&
        run.before[tries[tries.length - 1].position & run.mask] === cell.rest
      );
    };
    if (op === Op.Update && after !== before && (thread.askedForRest || looped())) thread.dropTries();
    else thread.keepTries();
    return false;
  }
  const ownEpisode = cell.opener >= run.horizon && run.threadOf(cell.opener) === thread.id;
  const asks = flags & Flag.Compare ? after === cell.rest : op === Op.Update && before === after;
  const continues =
    op === Op.Load || op === Op.Wait || (op === Op.Update && thread.askedForRest && after !== cell.rest);
  if (ownEpisode || !(asks || continues)) {
    if (thread.trying !== undefined) thread.keepTries();
    return false;
  }
  // A look at the cell before the first real try may be a handshake, and not part of the lock.
  if (asks && !thread.askedForRest && thread.tries.some(({ position }) => run.siteOf(position) !== site))
    thread.keepTries();
  thread.trying = cell;
  thread.askedForRest ||= asks;
  return true;
}

/** Joins what an atomic operation at `position` needs, and moves the cell on. */
export function applyAtomic(run: Run, thread: Thread, cell: Cell, position: number): void {
  const i = position & run.mask;
  const op: Op = run.op[i];
  const before = run.before[i];
  const after = run.after[i];
  if (op !== Op.Store) followSource(run, thread, cell, position);
  if (op === Op.Wait) (cell.waits ??= new Map()).set(thread.id, position);
  cell.latest = position;
  run.episode[i] = cell.opener;
  if (!isWrite(op) || before === after) return;
  cell.value = after;
  cell.writer = position;
  if (before === cell.rest) {
    cell.episodes++;
    run.episode[i] = cell.opener = position;
    if (op === Op.Update) {
      thread.held = position;
      run.lock[i] = cell.number ||= position;
    }
  } else if (after === cell.rest) {
    if (cell.opener >= run.horizon) run.closer[cell.opener & run.mask] = position;
    cell.lastOpener = cell.opener;
    cell.opener = 0;
  }
}

function followSource(run: Run, thread: Thread, cell: Cell, position: number): void {
  const i = position & run.mask;
  const { writer, lastOpener, opener } = cell;
  let source = writer;
  if (run.before[i] === cell.rest) {
    // Whoever has seen the last episode open has waited for it to close.
    const waited = lastOpener !== 0 && thread.hasSeen(lastOpener);
    source = waited ? writer : cell.origin;
  }
  if (run.flags[i] & Flag.Retry) {
    thread.tries.push({ position, sources: [source] });
    return;
  }
  // The holder of a lock, on its way out, only learns from a try that someone is waiting.
  const isHolder = run.op[i] === Op.Update && opener >= run.horizon && run.threadOf(opener) === thread.id;
  if (isHolder && run.has(source, Flag.Retry)) run.flags[i] |= Flag.Blind;
  else thread.join(source);
}

/** A notify that woke someone came after their waits. */
export function applyNotify(run: Run, thread: Thread, cell: Cell, position: number): void {
  for (const wait of cell.waits?.values() ?? []) {
    if (thread.hasSeen(wait) || run.has(wait, Flag.Retry)) continue;
    run.addGate(position, wait);
    thread.join(wait);
  }
  cell.latest = position;
  // One notify for each thread is enough, since a later one needs the earlier.
  cell.notifies = (cell.notifies ?? [])
    .filter((other) => other >= run.horizon && run.threadOf(other) !== thread.id)
    .slice(-MOST_NOTIFIES);
  cell.notifies.push(position);
}

/** Any notify since the wait may have been the one that ended it. */
export function applyWake(run: Run, thread: Thread, cell: Cell, position: number): void {
  const wait = cell.waits?.get(thread.id) ?? 0;
  const recent = cell.notifies?.filter((notify) => notify > wait) ?? [];
  const sources = recent.length > 0 ? recent : (cell.notifies ?? []);
  cell.waits?.delete(thread.id);
  if (thread.trying === cell) {
    run.flags[position & run.mask] |= Flag.Retry;
    thread.tries.push({ position, sources });
    return;
  }
  for (const notify of sources) {
    run.addGate(position, notify);
    thread.join(notify);
  }
}
