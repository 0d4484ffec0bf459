/** Plain accesses to shared memory. A site's neighbouring accesses grow one record in place, and repeats write nothing. */
import { TAG_BITS, Tag } from '../../monitor/recording/format';
import { clz32, max, min } from '../builtins';
import { ring, state } from './recorder';
import { CLOSED, NO_STAMPS, type Spot, announce } from './sites';
import { type SharedView, lengthOf } from './views';

const SIZE = 5;
/** A site that leaves this many short ranges between two synchronisations starts to remember each element. */
const SCATTERED = 24;
const SHORT_RANGE = 8;
const LONGEST_STAMPED = 1 << 26;
const LAST_STAMP = 255;

const open: Spot[] = [];
let openCount = 0;
let isFresh = false;
/** The last bulk record, and the ring's head just after it. */
const last = { head: -1, at: 0 };

/** Ends every open range: what comes after a synchronisation is never a repeat of what came before. */
export function closeRanges(): void {
  state.synchronisations++;
  while (openCount > 0) {
    const spot = open[--openCount];
    spot.lo = spot.hi = CLOSED;
    spot.jumps = spot.stamped = 0;
    spot.isOpen = false;
    if (spot.stamps !== NO_STAMPS && ++spot.stamp > LAST_STAMP) spot.stamps = NO_STAMPS;
  }
}

/** Makes the ranges final, though repeats may still be dropped. */
export function sealRanges(): void {
  for (let i = 0; i < openCount; i++) open[i].lo = open[i].hi = CLOSED;
  last.head = -1;
}

/** Lets the monitor see a thread's accesses before it goes idle, so that they take their true place in the run. */
export function publishRanges(): void {
  if (!isFresh) return;
  isFresh = false;
  ring.publish();
}

export function aimAt(spot: Spot, object: object, view: SharedView): void {
  spot.view = object;
  spot.viewWord = view.word;
  spot.byteOffset = view.byteOffset;
  spot.length = lengthOf(object);
  spot.lo = spot.hi = CLOSED;
  spot.stamps = NO_STAMPS;
  spot.jumps = 0;
}

/** An access to an element of the view that `spot` is aimed at, which its open range cannot take. */
export function touchElement(spot: Spot, index: number): void {
  // A view over a growable buffer may have grown.
  if (index >>> 0 !== index || (index >= spot.length && index >= (spot.length = lengthOf(spot.view)))) return;
  if (index === spot.lo - 1 && spot.stamps === NO_STAMPS) {
    ring.words[spot.endAt - 1] = spot.lo = index;
    return;
  }
  if (spot.stamps !== NO_STAMPS) {
    if (index < spot.stamps.length && spot.stamps[index] !== spot.stamp) spot.stamped++;
    spot.stamps[index] = spot.stamp;
  } else if (
    spot.hi - spot.lo < SHORT_RANGE &&
    ++spot.jumps >= SCATTERED &&
    spot.length <= LONGEST_STAMPED &&
    spot.jumps * 4096 >= spot.length
  ) {
    spot.stamps = new Uint8Array(spot.length);
    spot.stamp = 1;
    spot.stamped = 0;
  }
  const site = announce(spot);
  const at = ring.reserve(SIZE);
  const { words } = ring;
  words[at] = (spot.isWrite ? Tag.Write : Tag.Read) | (site << TAG_BITS);
  words[at + 1] = spot.viewWord;
  words[at + 2] = spot.byteOffset;
  words[at + 3] = spot.lo = index;
  words[at + 4] = spot.hi = index + 1;
  spot.endAt = at + 4;
  ring.commit(SIZE);
  isFresh = true;
  if (!spot.isOpen) open[openCount++] = spot;
  spot.isOpen = true;
  if (spot.stamped === spot.length && spot.stamps.length === spot.length) coverAll(spot);
}

/** Once every element has been touched, one range says so, and the stamps need no more looking at. */
function coverAll(spot: Spot): void {
  spot.stamps = NO_STAMPS;
  ring.words[spot.endAt - 1] = spot.lo = 0;
  ring.words[spot.endAt] = spot.hi = spot.length;
}

/** An access to each of a run of elements, of which the site has just touched one at an end. */
export function touchRun(spot: Spot, from: number, to: number): void {
  const [lo, hi] = [max(0, from), min(to, spot.length)];
  if (!(lo < hi) || lo >>> 0 !== lo) return;
  if (hi < spot.lo || lo > spot.hi) touchElement(spot, lo);
  if (lo < spot.lo) ring.words[spot.endAt - 1] = spot.lo = lo;
  if (hi > spot.hi) ring.words[spot.endAt] = spot.hi = hi;
}

/** A bulk access, in bytes from the start of the view. It joins the previous record if it continues that. */
export function touchBytes(site: number, isWrite: boolean, view: SharedView, lo: number, hi: number): void {
  if (!(lo < hi)) return;
  const header = (isWrite ? Tag.Write : Tag.Read) | (site << TAG_BITS);
  // One number is one element, since the monitor takes several for a loop.
  const size = hi - lo;
  const shift = (size === 2 || size === 4 || size === 8) && lo % size === 0 ? 31 - clz32(size) : 0;
  const word = (view.word & ~3) | shift;
  lo >>= shift;
  hi >>= shift;
  let { words } = ring;
  let { at } = last;
  if (
    last.head === ring.head &&
    words[at] === header &&
    words[at + 1] === word &&
    words[at + 2] === view.byteOffset &&
    lo >= words[at + 3] &&
    lo <= words[at + 4]
  ) {
    if (hi > words[at + 4]) words[at + 4] = hi;
    return;
  }
  at = ring.reserve(SIZE);
  ({ words } = ring);
  words[at] = header;
  words[at + 1] = word;
  words[at + 2] = view.byteOffset;
  words[at + 3] = lo;
  words[at + 4] = hi;
  ring.commit(SIZE);
  isFresh = true;
  last.head = ring.head;
  last.at = at;
}

export function touchElements(site: number, isWrite: boolean, view: SharedView, lo: number, hi: number): void {
  touchBytes(site, isWrite, view, lo * 2 ** view.shift, hi * 2 ** view.shift);
}
