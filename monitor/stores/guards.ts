/** Part of stage 4: whether the store itself keeps another call out of a window, or refuses one of the two. */
import { Isolation, type StoreAccess, isConditional, isEmpty, isSql, isWrite } from './access';
import { Overlap, overlapOf } from './rows';
import type { StoreWindow } from './uses';

/** `rows`: the other call changes the very rows that the closing does. `others`: it adds or changes other rows that the opening asks for. */
export type Clash = 'rows' | 'others';

/** Follows Hermitage's table of what each server's isolation levels allow. */
function isIsolated({ opening, closing }: StoreWindow, clash: Clash): boolean {
  const { transaction, store } = closing.call;
  if (!transaction || transaction !== opening.call.transaction) return false;
  const { level, checksSnapshots, locks } = transaction;
  if (level === Isolation.Serializable || (level === Isolation.Repeatable && checksSnapshots && clash === 'rows'))
    return true;
  if (clash === 'rows')
    return locks.some(
      (lock) => lock.call.position <= opening.call.position && overlapOf(lock, closing) !== Overlap.None,
    );
  // In PostgreSQL, a read that has waited for a lock still misses the rows that were added meanwhile.
  if (store !== 'mysql') return opening.locks === true && closing.effect !== 'inserts' && !isEmpty(opening);
  return opening.locks === true && (level === Isolation.Repeatable || !isEmpty(opening));
}

/** Whether the closing's own statement looks at the table again. */
function looksAgain(closing: StoreAccess): boolean {
  return isSql(closing) && closing.call.accesses.some((other) => other.place === closing.place && !isWrite(other));
}

export function isGuarded(window: StoreWindow, clash: Clash): boolean {
  const { opening, closing } = window;
  return (
    (closing.call.watch ?? Infinity) < opening.call.position ||
    (clash === 'rows' && isConditional(closing)) ||
    looksAgain(closing) ||
    isIsolated(window, clash)
  );
}

/** Whether the server may refuse a second row with the same values in these columns. Of a table that the run did not create, it may. */
export function mayBeUnique({ table }: StoreAccess, columns: readonly string[]): boolean {
  return !table || table.keys.some((key) => key.every((column) => columns.includes(column)));
}

/** Whether a write can fail for a second call, where a lock in a database would only make it wait. */
export function isClaim(write: StoreAccess): boolean {
  if (write.effect === 'claims') return !isSql(write);
  // Each call brings an id of its own.
  const given = [...write.sets.keys()].filter((column) => column !== 'id');
  return isConditional(write) || (write.effect === 'inserts' && write.table !== undefined && mayBeUnique(write, given));
}

/** What a finding takes for granted, since the run did not show it. */
export function assumptionsOf({ closing }: StoreWindow): string | undefined {
  const assumed = [
    closing.call.transaction?.isLevelAssumed && "the server's usual isolation level",
    isSql(closing) &&
      !closing.table &&
      `that ${closing.name}, which the run did not create, has no constraint or trigger against it`,
  ].filter(Boolean);
  return assumed.length > 0 ? `This assumes ${assumed.join(', and ')}.` : undefined;
}
