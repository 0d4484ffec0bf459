/** Writes the records of heap accesses. Repeats within a turn are dropped, and a turn has an allowance. */
import { Flag } from '../../monitor/events';
import { TAG_BITS, Tag } from '../../monitor/recording/format';
import { SiteFlag } from '../../monitor/sites';
import { ALL_KEYS, ObjectKind, Value, kindOf } from '../../monitor/vocabulary';
import { type Frame, announceFrame } from '../recording/frames';
import { ring, state } from '../recording/recorder';
import { type Spot, announce, cache, spotOf } from '../recording/sites';
import { handleOf, newScope } from './keys';
import { followAll } from './turns';
import { UNKNOWN, flagsOfStore, wordFor } from './values';

const SIZE = 7;
/** One site's writes to one place in a turn, and its keys in one list, before it stops telling them apart. */
const MOST_REPEATS = 8;
const MOST_KEYS = 64;
/** A turn this busy is computing, not juggling tasks. */
const MOST_DEPENDENCY_RECORDS = 20_000;
const MOST_RECORDS = 200_000;

let records = 0;
let firstScope = 0;
let dependencyRecords = 0;
/** Whether selected code has run in an earlier turn. Until then, nothing that dependencies do can be reordered. */
let isUnderWay = false;

/** Tests that never wait share one turn, and must not use up the allowance of the next that does. */
export function renewAllowance(): void {
  records = dependencyRecords = 0;
}

export function resetForTurn(): void {
  isUnderWay ||= state.hasEntered;
  renewAllowance();
  firstScope = newScope();
  state.recordsOwn = state.recordsKeyed = true;
  state.recordsAll = isUnderWay;
}

/** Whether a block's variables were made in an earlier turn. */
export function isOldScope(scope: number): boolean {
  return ((scope - firstScope) | 0) < 0;
}

/** A module that is being loaded only sets up its own state. */
export function whileLoading<Result>(load: () => Result): Result {
  const { recordsAll, recordsKeyed } = state;
  state.recordsAll = state.recordsKeyed = false;
  try {
    return load();
  } finally {
    state.recordsAll = recordsAll;
    state.recordsKeyed = recordsKeyed;
  }
}

/** Records an access to the place that `needsRecord` has just aimed the site at. */
export function emit(spot: Spot, isWrite: boolean, frame: Frame | undefined, flags: number, value: number): void {
  if (state.pendingTurns) followAll(state.pendingTurns);
  state.steering?.tasks.onAccess(spot.id, isWrite ? 'writes' : 'reads', frame, [spot.handle, spot.lastKey]);
  const call = frame ?? state.frame;
  const site = announce(spot);
  const frameId = call ? announceFrame(call) : 0;
  const callSite = frame || !call ? 0 : announce(spotOf(state.callSite));
  const at = ring.reserve(SIZE);
  const { words } = ring;
  words[at] = (isWrite ? Tag.HeapWrite : Tag.HeapRead) | (site << TAG_BITS);
  words[at + 1] = spot.handle;
  words[at + 2] = spot.lastKey;
  words[at + 3] = frameId;
  words[at + 4] = callSite;
  words[at + 5] =
    flags |
    (spot.flags & SiteFlag.Inert ? Flag.Inert : 0) |
    (call?.isQuiet ? Flag.Quiet : 0) |
    (state.hasResumed ? Flag.Resumes : 0);
  words[at + 6] = spot.lastKey === ALL_KEYS ? Value.Unknown : value;
  ring.commit(SIZE);
  state.hasResumed = false;
  if (frame) state.hasWork = true;
  if (++records < MOST_RECORDS && (frame || ++dependencyRecords < MOST_DEPENDENCY_RECORDS)) return;
  ring.write(Tag.Gap, 0, 1);
  state.recordsAll = state.recordsKeyed = false;
  state.recordsOwn = records < MOST_RECORDS;
}

/** Records that selected code replaces `old` by `value`, either of which may be unknown. */
export function emitStore(spot: Spot, frame: Frame, value: unknown, old: unknown): void {
  // The site's last record for a place stands for its later writes too, and `x += 1` does not store 1.
  const isKnown = spot.repeats < MOST_REPEATS - 1 && !(spot.flags & SiteFlag.Derived);
  const stored = isKnown ? value : UNKNOWN;
  emit(spot, true, frame, flagsOfStore(stored, old), wordFor(stored));
}

/** Whether the site touched this object last time too. Only then is it held, since that keeps it alive until the turn ends. */
function touchesAgain(spot: Spot, object: object | number): boolean {
  const handle = typeof object === 'number' ? object : handleOf(object);
  const isRepeat = handle === spot.handle;
  cache(spot).object = isRepeat ? object : undefined;
  spot.handle = handle;
  return isRepeat;
}

/** Whether an access tells the monitor anything new. It leaves the place in the site's `handle` and `lastKey`. */
export function needsRecord(
  spot: Spot,
  object: object | number,
  key: number,
  frame: Frame | undefined,
  isWrite: boolean,
): boolean {
  const call = frame ?? state.frame;
  const isRepeat = spot.object === object || touchesAgain(spot, object);
  if (!isRepeat || spot.frame !== call) {
    spot.frame = call;
    spot.repeats = spot.keys = 0;
  } else if (spot.lastKey === key || spot.lastKey === ALL_KEYS) {
    return isWrite && (frame !== undefined || spot.name === undefined) && ++spot.repeats < MOST_REPEATS;
  } else if (++spot.keys > MOST_KEYS && kindOf(spot.handle) === ObjectKind.Array) {
    key = ALL_KEYS;
    spot.skipped = object;
  }
  spot.lastKey = key;
  return true;
}

/** Before the program is under way, a dependency's entries matter only as the start of a caller's window. */
export function wantsKeyed(frame: Frame | undefined): boolean {
  if (frame) return state.recordsOwn;
  return (
    state.recordsAll ||
    (state.recordsKeyed && state.frame !== undefined && (spotOf(state.callSite).flags & SiteFlag.Source) !== 0)
  );
}

export function kindAt(spot: Spot, object: object): ObjectKind {
  return kindOf(spot.object === object ? spot.handle : handleOf(object));
}
