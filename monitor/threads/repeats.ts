/**
 * A module whose plain accesses are not recorded takes and frees its own locks by the hundred thousand, mostly with
 * nobody looking. While a thread does nothing else, learns nothing and is followed by nobody, a second operation on
 * one cell orders, and can race with, just what the first does. It needs no event.
 */
import { Op } from '../../vocabulary/events';
import type { AtomicAccess, Cell } from './cell';
import type { ThreadRun } from './run';
import type { Thread } from './thread';

/** Returns whether the operation is such a repeat, which the cell's last event then stands for. */
export function absorbRepeat(run: ThreadRun, thread: Thread, cell: Cell, { op, after }: AtomicAccess): boolean {
  const { latest } = cell;
  const isOwn = latest >= thread.aloneSince && latest >= run.horizon && run.threadOf(latest) === thread.id;
  if (!isOwn || op === Op.Wait || thread.gates.length > 0) return false;
  if (op === Op.Load) return true;
  if (cell.writer !== latest) return false;
  run.setValues(latest, run.valueBefore(latest), after);
  cell.restartFrom(after, latest);
  cell.release = thread.last;
  return true;
}
