/** Accesses to variables and properties, for the task monitor. Only selected code has a frame, and only it records values. */
import { Flag } from '../../../vocabulary/events';
import { SiteFlag } from '../../../vocabulary/sites';
import { ALL_KEYS, ObjectKind, Value } from '../../../vocabulary/tasks';
import { isObject, isView } from '../../platform/builtins';
import type { Frame } from '../../recorder/frames';
import { isCollection, keyOf, nameOf, noteComputedWrite } from '../../recorder/keys';
import { type SiteState, stateOf } from '../../recorder/sites';
import { isOldScope, recordsAll } from './allowance';
import { emit, emitStore, kindAt, needsRecord, wantsKeyed } from './records';
import { UNKNOWN, isEmptyCollection, peek, wordFor } from './values';

const NO_RECORD = -1;
/** A flag that guards against re-entry goes up and down many times, and the monitor has to see where it ends. */
const MOST_FLAG_REPEATS = 128;
/** `Object.assign` and `o[k] = v` can write a name that no file assigns, so each site records its first few reads anyway. */
const MOST_IDLE_READS = 32;

/** The last access that selected code made by name, which is the caller of any getter or setter that runs next. */
const lastAccess = { site: 0, frame: undefined as Frame | undefined };

export function accessTo(name: string): Readonly<typeof lastAccess> | undefined {
  return lastAccess.frame && stateOf(lastAccess.site).key === name ? lastAccess : undefined;
}

function namedKey(state: SiteState, object: unknown, frame: Frame | undefined): number {
  const name = (state.name ??= nameOf(state.key));
  // A dependency's variable from a block entered in this turn holds nothing from another.
  if (typeof object === 'number')
    return name.isVariable && (frame !== undefined || state.isWrite || isOldScope(object)) ? name.key : NO_RECORD;
  if (!isObject(object)) return NO_RECORD;
  lastAccess.site = state.id;
  lastAccess.frame = frame;
  if (name.isSize) {
    if (isView(object)) return NO_RECORD;
    const kind = kindAt(state, object);
    if (state.key === 'length' ? kind === ObjectKind.Array : isCollection(kind)) return ALL_KEYS;
  }
  if (name.isAssigned || state.isWrite) return name.key;
  return frame !== undefined && state.idleReads < MOST_IDLE_READS && ++state.idleReads > 0 ? name.key : NO_RECORD;
}

/** The agent can look into neither a variable nor a private field. */
function peekNamed({ key }: SiteState, object: object | number): unknown {
  return typeof object === 'number' || key[0] === '#' ? UNKNOWN : peek(object, key);
}

function isRemoval(state: SiteState): boolean {
  return (state.flags & SiteFlag.Deletes) !== 0;
}

/** A read, or a write whose value the hook is not given: `x++`, `delete o.x`, or a target in a pattern. */
export function touchNamed(site: number, given: unknown, frame: Frame | undefined): void {
  const state = stateOf(site);
  const key = namedKey(state, given, frame);
  const object = given as object | number;
  if (key === NO_RECORD || !needsRecord(state, object, key, frame, state.isWrite)) return;
  if (frame === undefined) emit(state, state.isWrite, frame, 0, isRemoval(state) ? Value.Undefined : Value.Unknown);
  else if (state.isWrite) emitStore(state, frame, isRemoval(state) ? undefined : UNKNOWN, peekNamed(state, object));
  else if (key !== ALL_KEYS) emit(state, false, frame, 0, wordFor(peekNamed(state, object)));
  else
    emit(state, false, frame, isEmptyCollection(object as object, kindAt(state, object as object)) ? Flag.Blank : 0, 0);
}

export function seeNamed(site: number, object: unknown, frame: Frame, value: unknown): void {
  const state = stateOf(site);
  const key = namedKey(state, object, frame);
  if (key !== NO_RECORD && needsRecord(state, object as object, key, frame, false))
    emit(state, false, frame, 0, wordFor(value));
}

/** `old` is given for a variable. */
export function storeNamed(site: number, given: unknown, value: unknown, frame: Frame | undefined, old: unknown): void {
  const state = stateOf(site);
  const key = namedKey(state, given, frame);
  if (key === NO_RECORD) return;
  const object = given as object | number;
  const isNew = needsRecord(state, object, key, frame, true);
  if (frame === undefined) storeInDependency(state, value, isNew);
  else if (isNew && key === ALL_KEYS) emit(state, true, frame, value === 0 ? Flag.Blank : 0, Value.Unknown);
  else if (isNew) emitStore(state, frame, value, typeof object === 'number' ? old : peekNamed(state, object));
}

/** Of a dependency's values only flags are kept. Any other is the site's last record for this place and turn. */
function storeInDependency(state: SiteState, value: unknown, isNew: boolean): void {
  if (!isNew && ++state.repeats >= MOST_FLAG_REPEATS) return;
  if (typeof value !== 'boolean' || state.flags & SiteFlag.Derived) state.repeats = MOST_FLAG_REPEATS - 1;
  emit(state, true, undefined, 0, state.repeats < MOST_FLAG_REPEATS - 1 ? wordFor(value) : Value.Unknown);
}

/** An access to `object[key]`. `stored` is the value of a write, which may be unknown. */
export function touchKeyed(
  site: number,
  object: object,
  key: unknown,
  frame: Frame | undefined,
  stored: unknown,
): void {
  if (!wantsKeyed(frame) || (!frame && !recordsAll && typeof key !== 'string')) return;
  const state = stateOf(site);
  if (state.isWrite) noteComputedWrite(key);
  if (!needsRecord(state, object, keyOf(key), frame, state.isWrite)) return;
  if (frame === undefined) emit(state, state.isWrite, frame, 0, isRemoval(state) ? Value.Undefined : Value.Unknown);
  else if (state.isWrite) emitStore(state, frame, isRemoval(state) ? undefined : stored, peek(object, key));
  else emit(state, false, frame, 0, wordFor(peek(object, key)));
}
