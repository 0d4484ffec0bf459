import { ITEM } from '../../../vocabulary/stores';
import { isSql } from '../access';
import { isGuarded, mayBeUnique } from '../guards';
import { Overlap, compare } from '../rows';
import type { StoreWindow } from '../uses';
import type { StoreHarm } from './harm';

function insertsSameNumber(window: StoreWindow): boolean {
  const { opening, closing } = window;
  const stored = [...closing.sets.keys()];
  const isOneColumn = opening.effect === 'counts' || opening.columns?.length === 1;
  const drawn = (isOneColumn ? (opening.columns ?? []) : window.copiedColumns).filter(
    (column) => stored.includes(column) && !opening.tested.includes(column),
  );
  if (opening.effect !== 'counts' && !(opening.isSorted && drawn.length > 0)) return false;
  // A count may go into any column, but hardly into the row's own id.
  const alike =
    drawn.length > 0
      ? [...drawn, ...opening.tested]
      : stored.filter((column) => !closing.table?.primary?.includes(column));
  return !mayBeUnique(closing, alike);
}

/** `n = await max(number); await insert(n + 1)`, and a file that is named after how many there are. */
export const drawnTwice: StoreHarm = {
  name: 'drawn-twice',
  window: 'second-opening',
  byPeer(window, peer) {
    const { opening, closing } = window;
    if (!window.takesValue || window.isClosingChecked || isGuarded(window, 'others')) return false;
    if (isSql(closing)) {
      return closing.effect === 'inserts' && insertsSameNumber(window);
    }
    // The second call saw the first one's entry, and so came to another.
    const isNew =
      compare(opening.found, closing.where) !== Overlap.Certain && closing.where.has(ITEM) && opening.where.size === 0;
    const hasDrawnAnother = peer.closing !== undefined && compare(peer.closing.where, closing.where) === Overlap.None;
    return (
      closing.effect === 'replaces' && isNew && hasDrawnAnother && (opening.effect === 'counts' || !closing.fields)
    );
  },
};
