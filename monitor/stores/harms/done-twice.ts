import { Flag } from '../../../vocabulary/events';
import { SiteFlag } from '../../../vocabulary/sites';
import { isEmpty, isSql } from '../access';
import { type Clash, isGuarded, mayBeUnique } from '../guards';
import { Overlap, changedColumns, compare } from '../rows';
import type { StoreWindow } from '../uses';
import type { Peer, StoreHarm } from './harm';

/** A row that is marked so is as good as deleted. A run cannot tell that from a coupon that is marked as used. */
const MARKS_REMOVAL = /^(?:is|soft)?(?:deleted?|removed|archived|trashed|discarded)(?:at|on|date|time|flag)?$/;

/** Whether the caller learns who came first. One that gets the entry, as found or as made, does not. */
function isTold(window: StoreWindow): boolean {
  return window.isAnswered && !window.isReturned;
}

/** Two calls that fill a cache store the same, and only waste some work. */
function isHarmlessFill(window: StoreWindow, peer: Peer): boolean {
  const isLoaded = window.opening.effect === 'reads' && (window.window.closingSite.flags & SiteFlag.FromWait) !== 0;
  if (isLoaded && peer.arguments !== 'other') return !window.effects.some((effect) => effect.has(Flag.Stored));
  const isAlike = peer.arguments === 'same' && (window.window.closingSite.flags & SiteFlag.FromWait) !== 0;
  return (isAlike || !isTold(window)) && window.effects.length === 0;
}

function settlesRows(window: StoreWindow, peer: Peer): boolean {
  const { opening, closing } = window;
  if (closing.effect === 'inserts') {
    // A first row of its kind is what unique indexes are for. None keeps a count under a limit.
    const isRefused = (isEmpty(opening) || closing.table !== undefined) && mayBeUnique(closing, opening.tested);
    return !isRefused && (isEmpty(opening) || opening.effect === 'counts' || peer.hasStopped);
  }
  if (closing.isUpsert && isEmpty(opening)) return peer.hasStopped && !isHarmlessFill(window, peer);
  const changed = changedColumns(opening, closing);
  const checked = opening.effect === 'counts' ? (opening.columns ?? []) : window.checkedColumns;
  const counted = closing.builtOn.filter((column) => checked.includes(column) || opening.tested.includes(column));
  if (counted.length > 0) return counted.some((column) => !closing.table?.bounded.includes(column));
  const leaves = changed.some((column) => opening.tested.includes(column));
  if (!leaves && !(peer.hasStopped && changed.some((column) => checked.includes(column)))) return false;
  if (isEmpty(opening) && closing.table && mayBeUnique(closing, opening.tested)) return false;
  if (clashOf(window, peer) === 'others' || window.effects.length > 0) return true;
  // Two callers that delete one row may both hear that it is gone.
  const settled = changed.filter((column) => checked.includes(column) || opening.tested.includes(column));
  return (window.isAnswered || window.isReturned) && !settled.every((column) => MARKS_REMOVAL.test(column));
}

function settlesEntry(window: StoreWindow, peer: Peer): boolean {
  const { opening, closing } = window;
  if (opening.effect === 'counts')
    return !isEmpty(opening) || closing.effect === 'adds' || peer.hasStopped || peer.closing !== undefined;
  if (closing.effect === 'adds')
    return (
      isEmpty(opening) || (opening.effect === 'reads' && opening.where.size >= closing.where.size) || peer.hasStopped
    );
  if (!peer.hasStopped) return false;
  return isEmpty(opening) ? !isHarmlessFill(window, peer) : isTold(window) || window.effects.length > 0;
}

/** A check of one row, or one that picks the row, leads both calls to the same. A check of many may not. */
function clashOf(window: StoreWindow, peer: Peer): Clash {
  const { opening, closing } = window;
  if (closing.effect === 'inserts') return 'others';
  if (!isSql(closing) || closing.isUpsert) return 'rows';
  const isOfOneRow = opening.effect === 'reads' && opening.call.reply?.count === 1;
  if (
    isOfOneRow ||
    (opening.effect === 'reads' && window.takesValue && opening.tested.some((column) => closing.sets.has(column)))
  )
    return 'rows';
  return peer.closing && compare(peer.closing.where, closing.where) === Overlap.Certain ? 'rows' : 'others';
}

/** The answer may also decide what is written: which row, which name, or at which price. */
function restsOnCheck(window: StoreWindow): boolean {
  const { opening, closing } = window;
  const chooses =
    closing.effect === 'replaces' &&
    (isSql(closing) ? opening.effect === 'counts' || !isEmpty(opening) : opening.effect === 'tests');
  return window.isDecided || (chooses && window.takesValue);
}

function passesTwice(window: StoreWindow, peer: Peer): boolean {
  const { closing } = window;
  if (closing.effect === 'claims' || !restsOnCheck(window) || window.isClosingChecked) return false;
  if (closing.effect === 'removes')
    return (
      isSql(closing) &&
      clashOf(window, peer) === 'others' &&
      (peer.hasStopped || window.opening.effect === 'counts') &&
      !isGuarded(window, 'others')
    );
  return (isSql(closing) ? settlesRows : settlesEntry)(window, peer) && !isGuarded(window, clashOf(window, peer));
}

function isSkew(window: StoreWindow, peer: Peer): boolean {
  return window.closing.effect !== 'inserts' && clashOf(window, peer) === 'others';
}

/** `if (await exists(key)) return; await set(key)`: a second call passes the check before the first has made it fail. */
export const doneTwice: StoreHarm = {
  name: 'done-twice',
  window: 'second-opening',
  byPeer: (window, peer) => !isSkew(window, peer) && passesTwice(window, peer),
};

/** `if ((await count(onCall)) > 1) await goOffCall(me)`: the same, where each call changes a row of its own. */
export const writeSkew: StoreHarm = {
  name: 'write-skew',
  window: 'second-opening',
  byPeer: (window, peer) => isSkew(window, peer) && passesTwice(window, peer),
};
