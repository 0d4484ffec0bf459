/** Plain accesses to shared memory. A site's neighbouring accesses grow one record in place, and repeats write nothing. */
import { TAG_BITS, Tag } from '../../../vocabulary/records';
import { clz32, max, min } from '../../platform/builtins';
import { ELEMENTS_PER_JUMP, growableRecord, noteBulkRecord, noteOpenRange } from '../../recorder/ranges';
import { CLOSED, NO_BITS, type SharedView, type SiteState, announce } from '../../recorder/sites';
import { ring } from '../../transport/ring';
import { lengthOf } from './views';

const SIZE = 5;
/** A site that leaves this many short ranges between two synchronisations starts to remember each element. */
const SCATTERED = 24;
const SHORT_RANGE = 8;
const LONGEST_WITH_BITS = 1 << 26;

export function bindToView(state: SiteState, object: object, view: SharedView): void {
  state.view = object;
  state.viewWord = view.word;
  state.byteOffset = view.byteOffset;
  state.length = lengthOf(object);
  state.lo = state.hi = CLOSED;
  state.touched = NO_BITS;
  state.jumps = 0;
}

export function isTouched({ touched }: SiteState, index: number): boolean {
  return index >>> 5 < touched.length && (touched[index >>> 5] & (1 << index)) !== 0;
}

/** An access to an element of the view that the site is bound to, which its open range cannot take. */
export function touchElement(state: SiteState, index: number): void {
  // A view over a growable buffer may have grown.
  if (index >>> 0 !== index || (index >= state.length && index >= (state.length = lengthOf(state.view)))) return;
  if (index === state.lo - 1 && state.touched === NO_BITS) {
    ring.words[state.endAt - 1] = state.lo = index;
    return;
  }
  if (state.touched !== NO_BITS) {
    if (index >>> 5 < state.touched.length && !isTouched(state, index)) state.touchedCount++;
    state.touched[index >>> 5] |= 1 << index;
  } else if (
    state.hi - state.lo < SHORT_RANGE &&
    ++state.jumps >= SCATTERED &&
    state.length <= LONGEST_WITH_BITS &&
    state.jumps * ELEMENTS_PER_JUMP >= state.length
  ) {
    state.touched = new Int32Array((state.length + 31) >>> 5);
    state.touchedCount = 0;
  }
  const site = announce(state);
  const at = ring.reserve(SIZE);
  const { words } = ring;
  words[at] = (state.isWrite ? Tag.Write : Tag.Read) | (site << TAG_BITS);
  words[at + 1] = state.viewWord;
  words[at + 2] = state.byteOffset;
  words[at + 3] = state.lo = index;
  words[at + 4] = state.hi = index + 1;
  state.endAt = at + 4;
  ring.commit(SIZE);
  noteOpenRange(state);
  if (state.touchedCount === state.length && state.touched !== NO_BITS) coverAll(state);
}

/** Once every element has been touched, one range says so, and the bits need no more looking at. */
function coverAll(state: SiteState): void {
  state.touched = NO_BITS;
  ring.words[state.endAt - 1] = state.lo = 0;
  ring.words[state.endAt] = state.hi = state.length;
}

/** An access to each of a run of elements, of which the site has just touched one at an end. */
export function touchRun(state: SiteState, from: number, to: number): void {
  const [lo, hi] = [max(0, from), min(to, state.length)];
  if (!(lo < hi) || lo >>> 0 !== lo) return;
  if (hi < state.lo || lo > state.hi) touchElement(state, lo);
  if (lo < state.lo) ring.words[state.endAt - 1] = state.lo = lo;
  if (hi > state.hi) ring.words[state.endAt] = state.hi = hi;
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
  let at = growableRecord();
  if (
    at >= 0 &&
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
  noteBulkRecord(at);
}

export function touchElements(site: number, isWrite: boolean, view: SharedView, lo: number, hi: number): void {
  touchBytes(site, isWrite, view, lo * 2 ** view.shift, hi * 2 ** view.shift);
}
