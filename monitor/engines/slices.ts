/**
 * The consistency automaton's memory of one variable or lock, packed into an integer. Slices count from 0,
 * and the initial value behaves as a write in slice 0. `never` is the slice of events that a prefix leaves out.
 */

export const MOST_SLICES = 9;
export const REJECTED = -1;

const LAST_MASK = 15;
const SEEN_SHIFT = 4;
const FORBIDDEN_SHIFT = SEEN_SHIFT + MOST_SLICES + 1;
/** The bits in which two states must agree before one can dominate the other. */
export const HISTORY_MASK = (1 << FORBIDDEN_SHIFT) - 1;

/** The slices from `from` up to, but not including, `to`. */
function span(from: number, to: number): number {
  return to > from ? (1 << to) - (1 << from) : 0;
}

function hasSeen(code: number, after: number, upTo: number): boolean {
  return ((code >> SEEN_SHIFT) & span(after + 1, upTo + 1)) !== 0;
}

export function afterWrite(code: number, slice: number, never: number): number {
  if (slice === never) return (code & ~LAST_MASK) | slice;
  if ((code >> FORBIDDEN_SHIFT) & (1 << slice)) return REJECTED;
  // No slice comes before the first, so a write there can never be in the way.
  return (code & ~LAST_MASK) | slice | (slice > 0 ? 1 << (SEEN_SHIFT + slice) : 0);
}

export function afterRead(code: number, slice: number, never: number): number {
  const last = code & LAST_MASK;
  if (slice === never) return code;
  return last > slice || hasSeen(code, last, slice) ? REJECTED : code | (span(last, slice) << FORBIDDEN_SHIFT);
}

/** For a lock, `last` is one more than the slice in which it was taken, or 0 while it is free. */
export function afterAcquire(code: number, slice: number, never: number): number {
  if (slice === never) return code;
  return (code >> FORBIDDEN_SHIFT) & (1 << slice) ? REJECTED : code | (slice + 1);
}

/** A section that spans slices holds the lock through the rest of its first, and up to here in its last. */
export function afterRelease(code: number, slice: number, never: number): number {
  const first = (code & LAST_MASK) - 1;
  if (first < 0) return code;
  if (hasSeen(code, first, slice)) return REJECTED;
  return (
    (code & ~LAST_MASK) |
    (span(Math.max(first, 1), Math.min(slice + 1, never)) << SEEN_SHIFT) |
    (span(first, slice) << FORBIDDEN_SHIFT)
  );
}
