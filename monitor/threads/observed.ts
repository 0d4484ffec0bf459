import { Op, isAtomic, isWrite } from '../../vocabulary/events';
import type { ThreadRun } from './run';

/** Whether the run's own synchronisation, taken exactly as it happened, put `first` before `second`. */
export function happensBefore(run: ThreadRun, first: number, second: number): boolean {
  const since = new Map<number, number>([[run.threadOf(first), first]]);
  const carrying = new Set<number>();
  const notified = new Set<number>();
  const isAfterFirst = (position: number): boolean =>
    position >= first && position >= (since.get(run.threadOf(position)) ?? Infinity);
  for (let position = first; position <= second; position++) {
    const op = run.opOf(position);
    const cell = run.cellOf(position);
    if (!isAfterFirst(position)) {
      const reads = position < second && isAtomic(op) && op !== Op.Store && carrying.has(cell);
      if (reads || (op === Op.Wake && notified.has(cell)) || run.gatesOf(position).some(isAfterFirst))
        since.set(run.threadOf(position), position);
    }
    if (op === Op.Notify && isAfterFirst(position)) notified.add(cell);
    if (!isAtomic(op) || !isWrite(op)) continue;
    if (isAfterFirst(position)) carrying.add(cell);
    else carrying.delete(cell);
  }
  return isAfterFirst(second);
}
