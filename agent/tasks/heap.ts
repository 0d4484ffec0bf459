/** Accesses to variables, properties and collections, for the task monitor. Repeats within a turn are dropped. */
import {
  ARRAY_READERS,
  ARRAY_WRITERS,
  KEYED_READERS,
  KEYED_WRITERS,
  LISTENER_READERS,
  LISTENER_WRITERS,
} from '../../instrument/methods';
import { Flag } from '../../monitor/events';
import { TAG_BITS, Tag } from '../../monitor/recording/format';
import { SiteFlag } from '../../monitor/sites';
import { ALL_KEYS } from '../../monitor/tasks/history';
import { getOwnPropertyDescriptor, isObject, isView } from '../builtins';
import { type Frame, announceFrame } from '../recording/frames';
import { ring, state } from '../recording/recorder';
import { type Spot, announce, cache, spotOf } from '../recording/sites';
import { Kind, handleOf, keyOf, kindOf, nameOf, newScope, noteComputedWrite, valueOf } from './keys';
import { followAll } from './turns';

const SIZE = 7;
/** One site's writes to one place in a turn, and its keys in one object, before it stops telling them apart. */
const MOST_REPEATS = 8;
const MOST_KEYS = 64;
/** A flag that guards against re-entry goes up and down many times, and the monitor has to see where it ends. */
const MOST_FLAG_REPEATS = 128;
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

function emit(
  spot: Spot,
  isWrite: boolean,
  handle: number,
  key: number,
  frame: Frame | undefined,
  flags: number,
  value: number,
): void {
  if (state.pendingTurns) followAll(state.pendingTurns);
  state.steering?.tasks.onAccess(spot.id, isWrite ? 'writes' : 'reads', frame, [handle, key]);
  const call = frame ?? state.frame;
  const site = announce(spot);
  const frameId = call ? announceFrame(call) : 0;
  const callSite = frame || !call ? 0 : announce(spotOf(state.callSite));
  const at = ring.reserve(SIZE);
  const { words } = ring;
  words[at] = (isWrite ? Tag.HeapWrite : Tag.HeapRead) | (site << TAG_BITS);
  words[at + 1] = handle;
  words[at + 2] = key;
  words[at + 3] = frameId;
  words[at + 4] = callSite;
  words[at + 5] = flags | (spot.flags & SiteFlag.Inert ? Flag.Inert : 0) | (call?.isQuiet ? Flag.Quiet : 0);
  words[at + 6] = value;
  ring.commit(SIZE);
  if (frame) state.hasWork = true;
  if (++records < MOST_RECORDS && (frame || ++dependencyRecords < MOST_DEPENDENCY_RECORDS)) return;
  ring.write(Tag.Gap, 0, 1);
  state.recordsAll = state.recordsKeyed = false;
  state.recordsOwn = records < MOST_RECORDS;
}

/** Whether the site touched this object last time too. Only then is it held, since that keeps it alive until the turn ends. */
function aim(spot: Spot, object: object | number): boolean {
  const handle = typeof object === 'number' ? object : handleOf(object);
  const isRepeat = handle === spot.handle;
  cache(spot).object = isRepeat ? object : undefined;
  spot.handle = handle;
  return isRepeat;
}

/** Whether this is worth a record, and if so the spot's `key` is what to record it under. */
function isNews(spot: Spot, object: object | number, key: number, frame: Frame | undefined, isWrite: boolean): boolean {
  const call = frame ?? state.frame;
  const isRepeat = spot.object === object || aim(spot, object);
  if (!isRepeat || spot.frame !== call) {
    spot.frame = call;
    spot.repeats = spot.keys = 0;
  } else if (spot.lastKey === key || spot.lastKey === ALL_KEYS) {
    return isWrite && (frame !== undefined || spot.name === undefined) && ++spot.repeats < MOST_REPEATS;
  } else if (++spot.keys > MOST_KEYS && kindOf(spot.handle) === Kind.Array) {
    key = ALL_KEYS;
    spot.skipped = object;
  }
  spot.lastKey = key;
  return true;
}

function emitStore(
  spot: Spot,
  object: object | number,
  property: unknown,
  value: unknown,
  frame: Frame | undefined,
  old: unknown,
): void {
  // Only selected code can open a window that compares values.
  const isKnown =
    frame !== undefined &&
    !(spot.flags & SiteFlag.Derived) &&
    spot.repeats < MOST_REPEATS - 1 &&
    spot.lastKey !== ALL_KEYS;
  const isVariable = typeof object === 'number';
  const held =
    isKnown && !isVariable && kindOf(spot.handle) !== Kind.Proxy && !isObject(property)
      ? getOwnPropertyDescriptor(object, property as PropertyKey)
      : undefined;
  const isSame =
    isKnown && (isVariable ? old === value : held !== undefined && 'value' in held && held.value === value);
  emit(spot, true, spot.handle, spot.lastKey, frame, isSame ? Flag.Unchanged : 0, isKnown ? valueOf(value) : 0);
}

/** Returns -1 for an access that needs no record. */
function namedKey(spot: Spot, object: unknown, frame: Frame | undefined): number {
  const name = (spot.name ??= nameOf(spot.key));
  // A dependency's variable from a block entered in this turn holds nothing from another.
  if (typeof object === 'number')
    return name.isVariable && (frame !== undefined || spot.isWrite || ((object - firstScope) | 0) < 0) ? name.key : -1;
  if (!isObject(object)) return -1;
  if (name.isSize) {
    const kind = isView(object) ? Kind.Plain : kindOf(spot.object === object ? spot.handle : handleOf(object));
    if (kind === (spot.key === 'length' ? Kind.Array : Kind.Collection)) return ALL_KEYS;
    if (isView(object)) return -1;
  }
  return name.isAssigned || spot.isWrite ? name.key : -1;
}

export function touchNamed(site: number, object: unknown, frame: Frame | undefined): void {
  const spot = spotOf(site);
  const key = namedKey(spot, object, frame);
  if (key >= 0 && isNews(spot, object as object, key, frame, spot.isWrite))
    emit(spot, spot.isWrite, spot.handle, key, frame, 0, 0);
}

export function storeNamed(
  site: number,
  object: unknown,
  value: unknown,
  frame: Frame | undefined,
  old: unknown,
): void {
  const spot = spotOf(site);
  const key = namedKey(spot, object, frame);
  if (key < 0) return;
  const isFresh = isNews(spot, object as object, key, frame, true);
  if (frame !== undefined) return isFresh ? emitStore(spot, object as object, spot.key, value, frame, old) : undefined;
  // Of a dependency's values only flags are kept. Any other is the site's last record for this target and turn.
  if (!isFresh && ++spot.repeats >= MOST_FLAG_REPEATS) return;
  if (typeof value !== 'boolean' || spot.flags & SiteFlag.Derived) spot.repeats = MOST_FLAG_REPEATS - 1;
  emit(spot, true, spot.handle, spot.lastKey, frame, 0, spot.repeats < MOST_FLAG_REPEATS - 1 ? valueOf(value) : 0);
}

/** Before the program is under way, a dependency's entries matter only as the start of a caller's window. */
function wantsKeyed(frame: Frame | undefined): boolean {
  if (frame) return state.recordsOwn;
  return (
    state.recordsAll ||
    (state.recordsKeyed && state.frame !== undefined && (spotOf(state.callSite).flags & SiteFlag.Source) !== 0)
  );
}

/** `stored` holds the value of a write, if that is known. */
export function touchKeyed(
  site: number,
  object: object,
  key: unknown,
  frame: Frame | undefined,
  stored?: [unknown],
): void {
  if (!wantsKeyed(frame) || (!frame && !state.recordsAll && typeof key !== 'string')) return;
  const spot = spotOf(site);
  if (spot.isWrite) noteComputedWrite(key);
  if (!isNews(spot, object, keyOf(key), frame, spot.isWrite)) return;
  if (stored) emitStore(spot, object, key, stored[0], frame, undefined);
  else emit(spot, spot.isWrite, spot.handle, spot.lastKey, frame, 0, 0);
}

export function touchWhole(site: number, object: object, frame: Frame | undefined): void {
  const spot = spotOf(site);
  // Copying into an object changes some of its properties, so it replaces no earlier write.
  if (isNews(spot, object, ALL_KEYS, frame, spot.isWrite))
    emit(spot, spot.isWrite, spot.handle, ALL_KEYS, frame, spot.isWrite ? Flag.Inert : 0, 0);
}

export function touchByMethod(
  site: number,
  object: object,
  first: unknown,
  last: unknown,
  frame: Frame | undefined,
): void {
  if (!wantsKeyed(frame)) return;
  const spot = spotOf(site);
  const method = spot.key;
  if (!frame && !state.recordsAll && !(spot.flags & SiteFlag.Keyed)) return;
  const kind = kindOf(spot.object === object ? spot.handle : handleOf(object));
  const record = (isWrite: boolean, key: number, flags: number = 0, value: number = 0): void => {
    if (isNews(spot, object, key, frame, isWrite))
      emit(spot, isWrite, spot.handle, spot.lastKey, frame, flags, spot.repeats < MOST_REPEATS - 1 ? value : 0);
  };
  if (kind === Kind.Collection) {
    if (KEYED_READERS.has(method)) record(false, keyOf(first));
    else if (!KEYED_WRITERS.has(method)) record(method === 'clear', ALL_KEYS);
    else if (method === 'delete' && spot.flags & SiteFlag.Guard) update(spot, object, keyOf(first), frame, 0);
    else record(true, keyOf(first), 0, frame ? valueOf(method === 'set' ? last : method) : 0);
  } else if (!frame && !state.recordsAll) {
    return;
  } else if (kind === Kind.Array) {
    if (method === 'push') record(true, keyOf((object as unknown[]).length), Flag.Append);
    else if (ARRAY_WRITERS.has(method))
      update(spot, object, ALL_KEYS, frame, method === 'shift' || method === 'splice' ? Flag.Removal : 0);
    else if (ARRAY_READERS.has(method)) record(false, ALL_KEYS);
  } else if (kind === Kind.Emitter) {
    if (LISTENER_WRITERS.has(method)) record(true, keyOf(first) ^ 1, Flag.Inert);
    else if (LISTENER_READERS.has(method)) record(false, keyOf(first) ^ 1, Flag.Checks);
  }
}

function update(spot: Spot, object: object, key: number, frame: Frame | undefined, flags: number): void {
  if (!isNews(spot, object, key, frame, true)) return;
  emit(spot, false, spot.handle, key, frame, flags | Flag.Removal, 0);
  emit(spot, true, spot.handle, key, frame, flags, 0);
}
