/**
 * Finds locks from values. An episode runs from the write that takes a cell off its resting value to the
 * write that puts it back. A read of the resting value needs no particular episode; any other read needs
 * its writer, unless it was a failed try at a lock that the thread then took.
 */
import { Flag, Op, isWrite } from '../../vocabulary/events';
import type { AtomicAccess, Cell } from './cell';
import { firstWriteAbove } from './rises';
import type { ThreadRun } from './run';
import type { Thread } from './thread';

const MOST_TRIES = 4096;
const MOST_NOTIFIES = 64;
const MOST_SHARES = 32;

/** A store that readies a fresh lock or semaphore is no critical section: it sets the resting value. */
export function adoptInitialValue(run: ThreadRun, cell: Cell, op: Op): void {
  const { opener } = cell;
  const isFirstWrite = cell.episodes === 1 && opener === cell.writer && opener >= run.horizon;
  if (op !== Op.Update || !isFirstWrite || run.opOf(opener) !== Op.Store) return;
  run.setOpener(opener, 0);
  cell.restartFrom(cell.value, opener);
}

/** Plain loads count as tries only if they were a loop that waited for the resting value. */
function waitedForRest(run: ThreadRun, thread: Thread, cell: Cell): boolean {
  const tries = thread.listTries();
  const last = tries.at(-1)!;
  return (
    run.valueBefore(last) === cell.rest &&
    tries.every((each) => run.opOf(each) !== Op.Load || run.siteOf(each) === run.siteOf(last))
  );
}

function hasTriedElsewhere(run: ThreadRun, thread: Thread, site: number): boolean {
  return thread.listTries().some((position) => run.siteOf(position) !== site);
}

/** Call before the operation is appended. Settles the thread's earlier tries, and says whether this is one. */
export function isTry(run: ThreadRun, thread: Thread, cell: Cell, access: AtomicAccess): boolean {
  const { op, site, before, after, flags } = access;
  const atRest = before === cell.rest;
  if (thread.trying !== undefined && (thread.trying !== cell || thread.tryCount > MOST_TRIES)) {
    // A nap on some other cell is part of many a spin loop.
    if (op === Op.Wait && atRest && cell.writer === 0) return true;
    thread.keepTries();
  }
  if (atRest) {
    if (thread.trying === undefined) return false;
    if (op === Op.Load) return true;
    if (op === Op.Update && after !== before && (thread.askedForRest || waitedForRest(run, thread, cell)))
      thread.dropTries();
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
  // In `while (load(ready) === 0); lock()` on one cell, the loads are a handshake and no part of the lock.
  if (asks && !thread.askedForRest && hasTriedElsewhere(run, thread, site)) thread.keepTries();
  thread.trying = cell;
  thread.askedForRest ||= asks;
  return true;
}

/** Joins what an atomic operation at `position` needs, and moves the cell on. */
export function applyAtomic(run: ThreadRun, thread: Thread, cell: Cell, position: number, threshold?: number): void {
  const op: Op = run.opOf(position);
  const before = run.valueBefore(position);
  const after = run.valueAfter(position);
  if (run.has(position, Flag.Inert)) {
    thread.carry(cell.writer);
    run.setData(position, thread.data);
  } else if (op !== Op.Store) followSource(run, thread, cell, position, threshold);
  if (op === Op.Wait) (cell.waits ??= new Map()).set(thread.id, position);
  cell.latest = position;
  run.setOpener(position, cell.opener);
  if (!isWrite(op) || before === after) return;
  run.setReplaced(position, cell.writer);
  cell.value = after;
  cell.writer = position;
  if (before === cell.rest) {
    cell.episodes++;
    cell.opener = position;
    run.setOpener(position, position);
    // A count whose result is unused takes nothing.
    if (op === Op.Update && !run.has(position, Flag.Inert)) {
      thread.held = position;
      run.setLock(position, (cell.number ||= position));
    }
  } else if (after === cell.rest) {
    if (cell.opener >= run.horizon) run.setCloser(cell.opener, position);
    cell.lastOpener = cell.opener;
    cell.opener = 0;
  } else if (thread.held === cell.opener && isRunningCount(run, cell, position)) thread.held = run.heldBy(cell.opener);
}

/** A count that its opener keeps adding to, far beyond any number of readers, hands out work and is no lock. */
function isRunningCount(run: ThreadRun, { opener, rest }: Cell, update: number): boolean {
  const step = Math.abs(run.valueAfter(update) - run.valueBefore(update));
  const isAgain = opener >= run.horizon && run.siteOf(opener) === run.siteOf(update);
  return isAgain && Math.abs(run.valueAfter(update) - rest) > MOST_SHARES * step;
}

/** Where the data that a lock guards is not seen, its sections keep their order: each operation follows the cell's last write. */
export function applyInOrder(run: ThreadRun, thread: Thread, cell: Cell, position: number): void {
  const op = run.opOf(position);
  if (op !== Op.Store) thread.heed(Math.max(cell.writer, cell.origin));
  if (op === Op.Wait) (cell.waits ??= new Map()).set(thread.id, position);
  cell.latest = position;
  if (!isWrite(op)) return;
  if (cell.opener >= run.horizon) run.setCloser(cell.opener, position);
  cell.restartFrom(run.valueAfter(position), position);
}

function followSource(run: ThreadRun, thread: Thread, cell: Cell, position: number, threshold?: number): void {
  const { writer, lastOpener, opener } = cell;
  let source = writer;
  if (run.valueBefore(position) === cell.rest) {
    // Whoever has seen the last episode open has waited for it to close.
    const waited = lastOpener !== 0 && thread.hasSeen(lastOpener);
    source = waited ? writer : cell.origin;
  } else if (threshold !== undefined) {
    source = firstWriteAbove(run, cell, threshold);
    if (source !== writer) run.addFlags(position, Flag.Blind);
  }
  if (run.has(position, Flag.Retry)) {
    thread.addTry(position, source);
    return;
  }
  // The holder of a lock, on its way out, only learns from a try that someone is waiting.
  const isHolder = run.opOf(position) === Op.Update && opener >= run.horizon && run.threadOf(opener) === thread.id;
  if (isHolder && run.has(source, Flag.Retry)) run.addFlags(position, Flag.Blind);
  else thread.heed(source);
}

/** Had the thread come to its wait only now, it would not have slept, and so would have needed no notify. */
function hasChangedSince(run: ThreadRun, cell: Cell, wait: number): boolean {
  return wait >= run.horizon && cell.writer > wait && cell.value !== run.valueBefore(wait);
}

/** A notify that woke someone came after their waits. */
export function applyNotify(run: ThreadRun, thread: Thread, cell: Cell, position: number): void {
  cell.notifyCount++;
  if (run.has(position, Flag.Unchanged)) return;
  for (const wait of cell.waits?.values() ?? []) {
    if (thread.hasSeen(wait) || run.has(wait, Flag.Retry)) continue;
    if (run.has(position, Flag.Inert) && hasChangedSince(run, cell, wait)) continue;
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
export function applyWake(run: ThreadRun, thread: Thread, cell: Cell, position: number): void {
  const wait = cell.waits?.get(thread.id) ?? 0;
  const recent = cell.notifies?.filter((notify) => notify > wait) ?? [];
  const notifies = recent.length > 0 ? recent : (cell.notifies ?? []);
  const sources = hasChangedSince(run, cell, wait) ? [cell.writer] : notifies;
  cell.waits?.delete(thread.id);
  if (thread.trying === cell) {
    run.addFlags(position, Flag.Retry);
    thread.addTry(position, sources);
    return;
  }
  for (const source of sources) {
    run.addGate(position, source);
    thread.heed(source);
  }
}
