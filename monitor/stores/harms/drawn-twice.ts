import { ITEM } from '../../../vocabulary/stores';
import { isSql } from '../access';
import { isGuarded, mayBeUnique } from '../guards';
import { Overlap, compare } from '../rows';
import type { StoreHarm } from './harm';

/** `n = await max(number); await insert(n + 1)`, and a file that is named after how many there are. */
export const drawnTwice: StoreHarm = {
  name: 'drawn-twice',
  window: 'second-opening',
  byPeer(window, peer) {
    const { opening, closing } = window;
    if (!window.takesValue || window.isClosingChecked || isGuarded(window, 'others')) return false;
    if (isSql(closing)) {
      if (closing.effect !== 'inserts' || mayBeUnique(closing, [...closing.sets.keys()])) return false;
      const isLatest =
        opening.isSorted &&
        (opening.columns?.some((column) => opening.columns!.length === 1 && closing.sets.has(column)) ||
          window.copiedColumns.some((column) => !opening.tested.includes(column)));
      return opening.effect === 'counts' || isLatest === true;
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
