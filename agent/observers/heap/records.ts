/** Writes the records of heap accesses. Repeats within a turn are dropped. */
import { Flag } from '../../../vocabulary/events';
import { TAG_BITS, Tag } from '../../../vocabulary/records';
import { SiteFlag } from '../../../vocabulary/sites';
import { ALL_KEYS, ObjectKind, Value, kindOf } from '../../../vocabulary/tasks';
import { type Frame, announceFrame, currentCallSite, currentFrame } from '../../recorder/frames';
import { handleOf } from '../../recorder/keys';
import { type SiteState, announce, pin, stateOf } from '../../recorder/sites';
import { steering } from '../../recorder/steering';
import { followPending, takeFirstOfStretch } from '../../recorder/turn';
import { ring } from '../../transport/ring';
import { recordsAll, recordsKeyed, spendAllowance } from './allowance';
import { UNKNOWN, flagsOfStore, wordFor } from './values';

const SIZE = 7;
/** One site's writes to one place in a turn, and its keys in one list, before it stops telling them apart. */
const MOST_REPEATS = 8;
const MOST_KEYS = 64;

/** Records an access to the place that `needsRecord` has just left in the site's state. */
export function emit(state: SiteState, isWrite: boolean, frame: Frame | undefined, flags: number, value: number): void {
  followPending();
  steering?.beforeTaskStep(state.id, isWrite ? 'writes' : 'reads', frame, [state.handle, state.lastKey]);
  const call = frame ?? currentFrame;
  const site = announce(state);
  const frameId = call ? announceFrame(call) : 0;
  const callSite = frame || !call ? 0 : announce(stateOf(currentCallSite));
  const at = ring.reserve(SIZE);
  const { words } = ring;
  words[at] = (isWrite ? Tag.HeapWrite : Tag.HeapRead) | (site << TAG_BITS);
  words[at + 1] = state.handle;
  words[at + 2] = state.lastKey;
  words[at + 3] = frameId;
  words[at + 4] = callSite;
  words[at + 5] =
    flags |
    (state.flags & SiteFlag.Inert ? Flag.Inert : 0) |
    (call?.isQuiet ? Flag.Quiet : 0) |
    (takeFirstOfStretch() ? Flag.Resumes : 0);
  words[at + 6] = state.lastKey === ALL_KEYS ? Value.Unknown : value;
  ring.commit(SIZE);
  if (frame) ring.hasWork = true;
  spendAllowance(state, frame !== undefined);
}

/** Records that selected code replaces `old` by `value`, either of which may be unknown. */
export function emitStore(state: SiteState, frame: Frame, value: unknown, old: unknown): void {
  // The site's last record for a place stands for its later writes too, and `x += 1` does not store 1.
  const isKnown = state.repeats < MOST_REPEATS - 1 && !(state.flags & SiteFlag.Derived);
  const stored = isKnown ? value : UNKNOWN;
  emit(state, true, frame, flagsOfStore(stored, old), wordFor(stored));
}

/** Whether the site touched this object last time too. Only then is it held, since that keeps it alive until the turn ends. */
function touchesAgain(state: SiteState, object: object | number): boolean {
  const handle = typeof object === 'number' ? object : handleOf(object);
  const isRepeat = handle === state.handle;
  pin(state).object = isRepeat ? object : undefined;
  state.handle = handle;
  return isRepeat;
}

/** Whether an access tells the monitor anything new. It leaves the place in the site's `handle` and `lastKey`. */
export function needsRecord(
  state: SiteState,
  object: object | number,
  key: number,
  frame: Frame | undefined,
  isWrite: boolean,
): boolean {
  if (state.isSilent) return false;
  const call = frame ?? currentFrame;
  const isRepeat = state.object === object || touchesAgain(state, object);
  if (!isRepeat || state.frame !== call) {
    state.frame = call;
    state.repeats = state.keys = 0;
  } else if (state.lastKey === key || state.lastKey === ALL_KEYS) {
    return isWrite && (frame !== undefined || state.name === undefined) && ++state.repeats < MOST_REPEATS;
  } else if (++state.keys > MOST_KEYS && kindOf(state.handle) === ObjectKind.Array) {
    key = ALL_KEYS;
    state.skipped = object;
  }
  state.lastKey = key;
  return true;
}

/** Before the program is under way, a dependency's entries matter only as the start of a caller's window. */
export function wantsKeyed(frame: Frame | undefined): boolean {
  if (frame) return true;
  return (
    recordsAll ||
    (recordsKeyed && currentFrame !== undefined && (stateOf(currentCallSite).flags & SiteFlag.Source) !== 0)
  );
}

export function kindAt(state: SiteState, object: object): ObjectKind {
  return kindOf(state.object === object ? state.handle : handleOf(object));
}
