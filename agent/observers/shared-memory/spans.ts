/** A loop that strides through an array, as down a matrix's column, is often run again over the very same elements. */
import { imul } from '../../platform/builtins';
import { synchronisations } from '../../recorder/ranges';
import type { SiteState } from '../../recorder/sites';

const SLOT_BITS = 12;
const WORDS = 8;
const Table = Float64Array;

/** The latest spans, by a hash of their site and their first element. */
let spans: Float64Array | undefined;

/** Whether the site has been over these elements since the thread last synchronised. If not, it now counts as having been. */
export function isSpanRepeated(state: SiteState, first: number, last: number, passes: number): boolean {
  const known = (spans ??= new Table(WORDS << SLOT_BITS));
  const at = ((imul(state.id, 0x9e3779b1) + first) & ((1 << SLOT_BITS) - 1)) * WORDS;
  const isRepeated =
    known[at] === synchronisations &&
    known[at + 1] === state.id &&
    known[at + 2] === state.viewWord &&
    known[at + 3] === state.byteOffset &&
    known[at + 4] === state.length &&
    known[at + 5] === first &&
    known[at + 6] === last &&
    known[at + 7] === passes;
  known[at] = synchronisations;
  known[at + 1] = state.id;
  known[at + 2] = state.viewWord;
  known[at + 3] = state.byteOffset;
  known[at + 4] = state.length;
  known[at + 5] = first;
  known[at + 6] = last;
  known[at + 7] = passes;
  return isRepeated;
}
