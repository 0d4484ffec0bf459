/** Questions about the writes to one place, and about sets of accesses. */
import { Flag, Op } from '../../vocabulary/events';
import { SiteFlag } from '../../vocabulary/sites';
import { Value, isFalsy } from '../../vocabulary/tasks';
import { Access } from './access';
import type { History } from './history';

const MOST_WRITES_BACK = 16;

/** The first write, from `start` on, of those that led to what a read saw. */
export function firstChangeBefore(read: Access, start: number): Access {
  let write = read.source!;
  for (let steps = 0; steps < MOST_WRITES_BACK && (write.source?.position ?? 0) >= start; steps++)
    write = write.source!;
  return write;
}

/** It makes something that was never there, as opposed to giving back a lock or clearing a mark of work under way. */
export function isFirstSetUp(write: Access): boolean {
  const earlier = write.has(Flag.Append) ? undefined : write.source;
  return write.fills && (!earlier || earlier.isWhole || earlier.has(Flag.Unchanged) || !wasSet(earlier));
}

/** A count that only ever goes on, as `nextId++` does. A count of free places is put back somewhere else. */
export function isTally(write: Access): boolean {
  const { source } = write;
  return write.isAt(SiteFlag.Derived) && (!source || source.site === write.site || !source.isAt(SiteFlag.Derived));
}

/** The first write to a place in the turn of the given one. */
export function firstChangeIn(last: Access): Access {
  let write = last;
  for (let steps = 0; steps < MOST_WRITES_BACK && write.source?.turn === last.turn; steps++) write = write.source;
  return write;
}

/** What an earlier turn left in the place that is read, whatever has been written there since. */
export function lastWriteIn(turn: number, read: Access): Access | undefined {
  let write = read.source;
  for (let steps = 0; steps < MOST_WRITES_BACK && write && write.turn > turn; steps++) write = write.source;
  return write?.turn === turn ? write : undefined;
}

function wasSet(write: Access): boolean {
  return write.history.valueReplacedBy(write.position) === Value.True;
}

/** `last` ends, and `first` begins, one turn's writes to a place that held a mark of work under way until then. */
export function withdrawsClaim(last: Access, first: Access): boolean {
  if (last.has(Flag.Removal) || last.isAt(SiteFlag.Deletes)) return true;
  return !first.fills && first.source !== undefined && (last.isWhole || isFalsy(last.value) || last.commutes);
}

export function accessesIn(history: History, positions: readonly number[]): Access[] {
  return positions
    .filter((position) => history.run.opOf(position) <= Op.Write)
    .map((position) => new Access(history, position));
}

/** The writes among some accesses, by object. */
export class Writes {
  private readonly byObject = new Map<number, Access[]>();

  constructor(accesses: readonly Access[]) {
    for (const write of accesses) {
      if (!write.isWrite || write.has(Flag.Undone)) continue;
      if (!this.byObject.get(write.object)?.push(write)) this.byObject.set(write.object, [write]);
    }
  }

  lastOver(read: Access): Access | undefined {
    return this.byObject.get(read.object)?.findLast((write) => write.overlaps(read));
  }
}
