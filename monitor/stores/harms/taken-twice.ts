import { isEmpty, isSql } from '../access';
import { isGuarded } from '../guards';
import type { StoreHarm } from './harm';

/** `[job] = await list(); await run(job); await remove(job)`. To remove something twice is no harm; to act on it twice is. */
export const takenTwice: StoreHarm = {
  name: 'taken-twice',
  window: 'second-opening',
  byPeer(window) {
    const { opening, closing, isAnswered } = window;
    if (closing.effect !== 'removes' || isEmpty(opening) || isGuarded(window, 'rows')) return false;
    const picks =
      window.takesValue &&
      (opening.where.size < closing.where.size ||
        closing.call.store === 'redis' ||
        [...closing.where.keys()].some((column) => !opening.where.has(column)));
    if (!picks && !window.isDecided && closing.call.store !== 'files') return false;
    const isClaim = closing.call.store === 'files' ? closing.tells && window.isClosingCaught : window.isClosingChecked;
    if (isClaim)
      return closing.call.store === 'files' && window.effects.some(({ position }) => position < closing.call.position);
    // A token is read for its value. A row that is looked up before its DELETE is more often only tested for.
    const isHandedOut = picks ? window.isReturned : isAnswered && opening.effect === 'reads' && !isSql(opening);
    return isHandedOut || window.effects.length > 0;
  },
};
