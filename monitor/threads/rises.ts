/** `Atomics.load(tail, 0) > head` passes from the write that took the cell above `head`. A later value is an accident of timing. */
import { isAtomic } from '../../vocabulary/events';
import type { Cell } from './cell';
import type { ThreadRun } from './run';

/** A count that several threads add to rises in whichever order they come. */
function risesFromOwnWrite(run: ThreadRun, write: number): boolean {
  if (write < run.horizon || !isAtomic(run.opOf(write)) || run.valueBefore(write) >= run.valueAfter(write))
    return false;
  const earlier = run.replacedBy(write);
  // A write that follows an unseen one stands in for that, and so has replaced itself.
  return earlier >= run.horizon && earlier < write && run.threadOf(earlier) === run.threadOf(write);
}

/** The cell's latest writes, oldest first, of which each but the first raised the one before it. */
function risesOf(run: ThreadRun, cell: Cell): number[] {
  const rises = (cell.rises ??= []);
  const known = rises.length > 0 ? rises[rises.length - 1] : -1;
  if (cell.writer === known) return rises;
  const newer: number[] = [];
  let write = cell.writer;
  for (; write !== known && risesFromOwnWrite(run, write); write = run.replacedBy(write)) newer.push(write);
  if (write !== known) rises.splice(0, rises.length, write);
  else if (rises[rises.length >> 1] < run.horizon) rises.splice(0, rises.length >> 1);
  while (newer.length > 0) rises.push(newer.pop()!);
  return rises;
}

export function firstWriteAbove(run: ThreadRun, cell: Cell, threshold: number): number {
  const rises = risesOf(run, cell);
  let low = 0;
  for (let high = rises.length - 1; low < high;) {
    const middle = (low + high + 1) >> 1;
    if (rises[middle - 1] >= run.horizon && run.valueBefore(rises[middle]) > threshold) high = middle - 1;
    else low = middle;
  }
  return rises[low];
}
