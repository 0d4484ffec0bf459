import { CONTENTS } from '../../../vocabulary/stores';
import { changedNothing, isEmpty, isSql } from '../access';
import { isGuarded } from '../guards';
import { Overlap, changedColumns, compare, overlapOf } from '../rows';
import type { StoreWindow } from '../uses';
import type { StoreHarm } from './harm';

/** The columns into which the closing stores something that it made of what the opening found there. */
function staleColumns(window: StoreWindow): string[] {
  const { opening, closing } = window;
  const isOverwrite = closing.effect === 'replaces' || (isSql(closing) && closing.effect === 'adds');
  if (!isOverwrite || opening.effect !== 'reads' || !window.takesValue) return [];
  // In `value ??= await load()` the variable has held the answer, but what is stored is not made of it.
  if (isEmpty(opening) && window.isDecided) return [];
  if (!isSql(closing)) {
    const isOneOfMany = opening.where.size < closing.where.size;
    return !isOneOfMany || (closing.fields && window.copiedColumns.length > 0) ? [CONTENTS] : [];
  }
  const copied = opening.columns?.length === 1 ? opening.columns : window.copiedColumns;
  return copied.filter((column) => closing.sets.has(column) && !closing.builtOn.includes(column));
}

/** `UPDATE … SET name = ?, stock = ?` from a row that was loaded puts back the columns that it did not mean to change. */
function columnsPutBack(window: StoreWindow): string[] {
  const { opening, closing } = window;
  const changed = changedColumns(opening, closing);
  const kept = [...closing.sets.keys()].filter((column) => opening.found.has(column) && !changed.includes(column));
  return kept.length > 0 && window.takesValue ? kept : [];
}

/** `items = await lrange(); await send(items); await del()` drops what is added meanwhile. */
function emptiesWhatItRead(window: StoreWindow): boolean {
  const { opening, closing, operation } = window;
  const wipes = closing.effect === 'removes' || (closing.effect === 'replaces' && !isSql(closing));
  const isAsWide = opening.effect === 'reads' && closing.where.size <= opening.where.size && !isEmpty(opening);
  if (!wipes || !isAsWide || (isSql(closing) && window.takesValue)) return false;
  return window.effects.some((effect) => operation.asAt(effect).takesValueFrom(window.window.opening));
}

/** `n = await get(key); await set(key, n + 1)` */
export const lostWrite: StoreHarm = {
  name: 'lost-write',
  window: 'update',
  byPeer(window, peer) {
    const { opening, closing } = window;
    if (peer.closing && overlapOf(peer.closing, closing) === Overlap.None) return false;
    const hasSeenIt = compare(peer.opening.found, opening.found) === Overlap.None;
    if (overlapOf(opening, closing) !== Overlap.Certain && !hasSeenIt) return false;
    const changed = changedColumns(opening, closing);
    const isLost = (column: string): boolean => changed.includes(column);
    const theirs = peer.closing ? changedColumns(peer.opening, peer.closing) : [];
    const isPutBack = (): boolean => columnsPutBack(window).some((column) => theirs.includes(column));
    return (staleColumns(window).some(isLost) || isPutBack()) && !isGuarded(window, 'rows');
  },
  byWrite(window, write) {
    const { opening, closing } = window;
    if (changedNothing(write) || [opening, closing].some((own) => overlapOf(own, write) !== Overlap.Certain))
      return false;
    if (write.effect === 'inserts' || (write.effect === 'adds' && !isSql(write)))
      if (emptiesWhatItRead(window)) return !isGuarded(window, 'others');
    if (write.effect !== 'adds' && write.effect !== 'replaces') return false;
    const stale =
      overlapOf(opening, closing) === Overlap.Certain ? [...staleColumns(window), ...columnsPutBack(window)] : [];
    const changed = changedColumns(opening, write);
    return stale.some((column) => changed.includes(column)) && !isGuarded(window, 'rows');
  },
};
