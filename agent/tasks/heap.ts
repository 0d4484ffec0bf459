/** Accesses to variables and properties, for the task monitor. Only selected code has a frame, and only it records values. */
import { Flag } from '../../monitor/events';
import { SiteFlag } from '../../monitor/sites';
import { ALL_KEYS, ObjectKind, Value } from '../../monitor/vocabulary';
import { isObject, isView } from '../builtins';
import type { Frame } from '../recording/frames';
import { state } from '../recording/recorder';
import { type Spot, spotOf } from '../recording/sites';
import { isCollection, keyOf, nameOf, noteComputedWrite, valueOf } from './keys';
import { emit, emitStore, isOldScope, kindAt, needsRecord, wantsKeyed } from './records';
import { UNKNOWN, isEmptyCollection, peek, wordFor } from './values';

const NO_RECORD = -1;
/** A flag that guards against re-entry goes up and down many times, and the monitor has to see where it ends. */
const MOST_FLAG_REPEATS = 128;
/** `Object.assign` and `o[k] = v` can write a name that no file assigns, so each site records its first few reads anyway. */
const MOST_IDLE_READS = 32;

/** The last access that selected code made by name, which is the caller of any getter or setter that runs next. */
const lastAccess = { site: 0, frame: undefined as Frame | undefined };

export function accessTo(name: string): Readonly<typeof lastAccess> | undefined {
  return lastAccess.frame && spotOf(lastAccess.site).key === name ? lastAccess : undefined;
}

function namedKey(spot: Spot, object: unknown, frame: Frame | undefined): number {
  const name = (spot.name ??= nameOf(spot.key));
  // A dependency's variable from a block entered in this turn holds nothing from another.
  if (typeof object === 'number')
    return name.isVariable && (frame !== undefined || spot.isWrite || isOldScope(object)) ? name.key : NO_RECORD;
  if (!isObject(object)) return NO_RECORD;
  lastAccess.site = spot.id;
  lastAccess.frame = frame;
  if (name.isSize) {
    if (isView(object)) return NO_RECORD;
    const kind = kindAt(spot, object);
    if (spot.key === 'length' ? kind === ObjectKind.Array : isCollection(kind)) return ALL_KEYS;
  }
  if (name.isAssigned || spot.isWrite) return name.key;
  return frame !== undefined && spot.idleReads < MOST_IDLE_READS && ++spot.idleReads > 0 ? name.key : NO_RECORD;
}

/** The agent can look into neither a variable nor a private field. */
function peekNamed({ key }: Spot, object: object | number): unknown {
  return typeof object === 'number' || key[0] === '#' ? UNKNOWN : peek(object, key);
}

function isRemoval(spot: Spot): boolean {
  return (spot.flags & SiteFlag.Deletes) !== 0;
}

/** A read, or a write whose value the hook is not given: `x++`, `delete o.x`, or a target in a pattern. */
export function touchNamed(site: number, given: unknown, frame: Frame | undefined): void {
  const spot = spotOf(site);
  const key = namedKey(spot, given, frame);
  const object = given as object | number;
  if (key === NO_RECORD || !needsRecord(spot, object, key, frame, spot.isWrite)) return;
  if (frame === undefined) emit(spot, spot.isWrite, frame, 0, isRemoval(spot) ? Value.Undefined : Value.Unknown);
  else if (spot.isWrite) emitStore(spot, frame, isRemoval(spot) ? undefined : UNKNOWN, peekNamed(spot, object));
  else if (key !== ALL_KEYS) emit(spot, false, frame, 0, wordFor(peekNamed(spot, object)));
  else
    emit(spot, false, frame, isEmptyCollection(object as object, kindAt(spot, object as object)) ? Flag.Blank : 0, 0);
}

export function seeNamed(site: number, object: unknown, frame: Frame, value: unknown): void {
  const spot = spotOf(site);
  const key = namedKey(spot, object, frame);
  if (key !== NO_RECORD && needsRecord(spot, object as object, key, frame, false))
    emit(spot, false, frame, 0, valueOf(value));
}

/** `old` is given for a variable. */
export function storeNamed(site: number, given: unknown, value: unknown, frame: Frame | undefined, old: unknown): void {
  const spot = spotOf(site);
  const key = namedKey(spot, given, frame);
  if (key === NO_RECORD) return;
  const object = given as object | number;
  const isNew = needsRecord(spot, object, key, frame, true);
  if (frame === undefined) storeInDependency(spot, value, isNew);
  else if (isNew && key === ALL_KEYS) emit(spot, true, frame, value === 0 ? Flag.Blank : 0, Value.Unknown);
  else if (isNew) emitStore(spot, frame, value, typeof object === 'number' ? old : peekNamed(spot, object));
}

/** Of a dependency's values only flags are kept. Any other is the site's last record for this place and turn. */
function storeInDependency(spot: Spot, value: unknown, isNew: boolean): void {
  if (!isNew && ++spot.repeats >= MOST_FLAG_REPEATS) return;
  if (typeof value !== 'boolean' || spot.flags & SiteFlag.Derived) spot.repeats = MOST_FLAG_REPEATS - 1;
  emit(spot, true, undefined, 0, spot.repeats < MOST_FLAG_REPEATS - 1 ? valueOf(value) : Value.Unknown);
}

/** An access to `object[key]`. `stored` is the value of a write, which may be unknown. */
export function touchKeyed(
  site: number,
  object: object,
  key: unknown,
  frame: Frame | undefined,
  stored: unknown,
): void {
  if (!wantsKeyed(frame) || (!frame && !state.recordsAll && typeof key !== 'string')) return;
  const spot = spotOf(site);
  if (spot.isWrite) noteComputedWrite(key);
  if (!needsRecord(spot, object, keyOf(key), frame, spot.isWrite)) return;
  if (frame === undefined) emit(spot, spot.isWrite, frame, 0, isRemoval(spot) ? Value.Undefined : Value.Unknown);
  else if (spot.isWrite) emitStore(spot, frame, isRemoval(spot) ? undefined : stored, peek(object, key));
  else emit(spot, false, frame, 0, wordFor(peek(object, key)));
}
