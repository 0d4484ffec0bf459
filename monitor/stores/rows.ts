/** Whether two accesses to one place are about the same rows, as far as equalities and returned values tell. */
import { CONTENTS } from '../../vocabulary/stores';
import { type Pins, type StoreAccess, isEmpty, isSql, isWrite } from './access';

export enum Overlap {
  None,
  Possible,
  Certain,
}

/** What `later` has for a column replaces what `other` has. */
export function compare(one: Pins, other: Pins, later?: Pins): Overlap {
  let overlap = Overlap.Possible;
  for (const [column, values] of one) {
    const theirs = later?.get(column) ?? other.get(column);
    if (!theirs?.length || values.length === 0 || column === CONTENTS) continue;
    if (values.length === 1 ? !theirs.includes(values[0]) : !values.some((value) => theirs.includes(value)))
      return Overlap.None;
    overlap = Overlap.Certain;
  }
  return overlap;
}

/** Whether a write changes the rows that an access asks for: those that matched before it, or those that match after. */
export function overlapOf(asker: StoreAccess, write: StoreAccess): Overlap {
  const asked = asker.effect === 'inserts' ? asker.sets : asker.where;
  const before = write.effect === 'inserts' ? Overlap.None : compare(asked, write.where);
  const overlap = before === Overlap.None && isSql(write) ? compare(asked, write.where, write.sets) : before;
  if (overlap === Overlap.None) return overlap;
  if (write.effect !== 'inserts' && isSql(write) && !isWrite(asker)) {
    const byResult = compare(asker.found, write.where);
    const movesRows = write.effect === 'removes' || asker.tested.some((column) => write.sets.has(column));
    if (byResult === Overlap.Certain || (byResult === Overlap.None && asker.isFoundWhole && !movesRows))
      return byResult;
  }
  return asked.size === 0 || (write.effect !== 'inserts' && write.where.size === 0) ? Overlap.Certain : overlap;
}

/** The columns that a write gives another value than a read found, or asked for. */
export function changedColumns(read: StoreAccess, write: StoreAccess): string[] {
  const isKept = (column: string, [value, ...more]: readonly number[]): boolean => {
    const old =
      read.found.get(column) ?? (read.effect === 'reads' && !isEmpty(read) ? read.where.get(column) : undefined);
    return value !== undefined && more.length === 0 && old?.length === 1 && old[0] === value;
  };
  return [...write.sets].flatMap(([column, values]) => (isKept(column, values) ? [] : column));
}
