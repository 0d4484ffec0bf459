import { isEmpty, isSql } from '../access';
import { isGuarded } from '../guards';
import { Overlap, overlapOf } from '../rows';
import type { StoreHarm } from './harm';

/** `if (await exists(key)) await hset(key, …)` makes the key again, if another call has removed it meanwhile. An UPDATE would not. */
export const broughtBack: StoreHarm = {
  name: 'brought-back',
  window: 'check-use',
  byWrite(window, write) {
    const { opening, closing } = window;
    const creates =
      (closing.effect === 'replaces' || closing.effect === 'adds') && (!isSql(closing) || closing.isUpsert);
    const isRemoved =
      write.effect === 'removes' && [opening, closing].every((own) => overlapOf(own, write) === Overlap.Certain);
    const isThere = opening.effect !== 'counts' && !isEmpty(opening) && write.where.size <= opening.where.size;
    return (
      Boolean(creates) &&
      isRemoved &&
      isThere &&
      window.isDecided &&
      !window.isClosingChecked &&
      !isGuarded(window, 'rows')
    );
  },
};
