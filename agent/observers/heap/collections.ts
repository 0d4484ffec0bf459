/** What built-in methods and functions do to lists, maps, sets, emitters and whole records. */
import {
  ARRAY_READERS,
  ARRAY_WRITERS,
  KEYED_READERS,
  KEYED_WRITERS,
  LISTENER_READERS,
  LISTENER_WRITERS,
} from '../../../instrument/methods';
import { Flag } from '../../../vocabulary/events';
import { SiteFlag } from '../../../vocabulary/sites';
import { ALL_KEYS, ObjectKind, Value } from '../../../vocabulary/tasks';
import { isView, min, ownKeys } from '../../platform/builtins';
import type { Frame } from '../../recorder/frames';
import { handleOf, isCollection, keyOf, nameOf } from '../../recorder/keys';
import { type SiteState, pin, stateOf } from '../../recorder/sites';
import { recordsAll } from './allowance';
import { touchKeyed } from './properties';
import { emit, emitStore, kindAt, needsRecord, wantsKeyed } from './records';
import { UNKNOWN, isEmptyCollection, peek, peekEntry, wordFor } from './values';

/** How many properties of one object, and how many nested objects of one value, are told apart. */
const MOST_PARTS = 32;

function readWhole(state: SiteState, object: object, frame: Frame | undefined): boolean {
  if (!needsRecord(state, object, ALL_KEYS, frame, false)) return false;
  emit(state, false, frame, isEmptyCollection(object, kindAt(state, object)) ? Flag.Blank : 0, Value.Unknown);
  return true;
}

/** `JSON.stringify` and `structuredClone` also read the objects inside. The nearest are recorded. */
function readNested(state: SiteState, outermost: object, frame: Frame): void {
  const found = [outermost];
  for (let i = 0; i < found.length; i++) {
    const object = found[i];
    const kind = kindAt(state, object);
    if (i > 0) readWhole(state, object, frame);
    if (kind !== ObjectKind.Plain && kind !== ObjectKind.Array) continue;
    const keys = kind === ObjectKind.Plain ? ownKeys(object) : undefined;
    const count = min((keys ?? (object as unknown[])).length, MOST_PARTS);
    for (let j = 0; j < count && found.length < MOST_PARTS; j++) {
      const part = peek(object, keys ? keys[j] : j);
      if (typeof part === 'object' && part !== null && !isView(part)) found[found.length] = part;
    }
  }
}

export function touchWhole(site: number, object: object, frame: Frame | undefined): void {
  const state = stateOf(site);
  if (state.isWrite) writeSome(state, object, frame);
  else if (readWhole(state, object, frame) && frame && (state.key === 'serialise' || state.key === 'clone'))
    readNested(state, object, frame);
}

/** Copying into an object changes some of its properties, so it replaces no earlier write. */
function writeSome(state: SiteState, object: object, frame: Frame | undefined): void {
  if (needsRecord(state, object, ALL_KEYS, frame, true)) emit(state, true, frame, Flag.Inert, Value.Unknown);
}

export function mergeInto(site: number, target: object, source: object, frame: Frame | undefined): void {
  const state = stateOf(site);
  const keys = kindAt(state, source) === ObjectKind.Plain && !isView(source) ? ownKeys(source) : undefined;
  if (!keys || keys.length > MOST_PARTS) return writeSome(state, target, frame);
  for (let i = 0; i < keys.length; i++) touchKeyed(site, target, keys[i], frame, peek(source, keys[i]));
}

/** A method that looks at what is there and changes it in one step. */
function update(state: SiteState, object: object, key: number, frame: Frame | undefined, flags: number): void {
  if (!needsRecord(state, object, key, frame, true)) return;
  emit(state, false, frame, flags | Flag.Removal, Value.Unknown);
  emit(state, true, frame, flags, Value.Undefined);
}

function callOnCollection(
  state: SiteState,
  object: object,
  key: unknown,
  last: unknown,
  frame: Frame | undefined,
): void {
  const method = state.key;
  const isWrite = KEYED_WRITERS.has(method);
  if (method === 'clear') {
    if (needsRecord(state, object, ALL_KEYS, frame, true)) emit(state, true, frame, Flag.Blank, Value.Unknown);
  } else if (!isWrite && !KEYED_READERS.has(method)) {
    readWhole(state, object, frame);
  } else if (method === 'delete' && state.flags & SiteFlag.Guard) {
    update(state, object, keyOf(key), frame, 0);
  } else if (needsRecord(state, object, keyOf(key), frame, isWrite)) {
    const held = frame ? peekEntry(object, kindAt(state, object), key) : UNKNOWN;
    if (!isWrite || !frame) emit(state, isWrite, frame, 0, wordFor(held));
    else emitStore(state, frame, method === 'set' ? last : method === 'add' ? true : undefined, held);
  }
}

function callOnList(state: SiteState, list: unknown[], frame: Frame | undefined): void {
  const method = state.key;
  if (method === 'push') {
    if (needsRecord(state, list, keyOf(list.length), frame, true)) emit(state, true, frame, Flag.Append, Value.Unknown);
  } else if (ARRAY_WRITERS.has(method)) {
    update(state, list, ALL_KEYS, frame, method === 'shift' || method === 'splice' ? Flag.Removal : 0);
  } else if (ARRAY_READERS.has(method)) {
    readWhole(state, list, frame);
  }
}

/** The method only shares its name with a built-in one. The program may swap it, which decides what runs. */
function readMethod(state: SiteState, object: object, frame: Frame): void {
  const { isAssigned, key } = (state.name ??= nameOf(state.key));
  if (!isAssigned) notePlainReceiver(state, object);
  else if (needsRecord(state, object, key, frame, false))
    emit(state, false, frame, Flag.Checks, wordFor(peek(object, state.key)));
}

/** It is held only from the second call in a row, since that keeps it alive until the turn ends. */
function notePlainReceiver(state: SiteState, object: object): void {
  const handle = handleOf(object);
  if (handle === state.plainHandle) pin(state).plainReceiver = object;
  state.plainHandle = handle;
}

/** Whether a call is known to need no record. A loop may call `grid.get(x, y)` by the million. */
export function isPlainCall(state: SiteState, receiver: object): boolean {
  return state.plainReceiver === receiver && !state.name!.isAssigned;
}

function isListenerMethod(name: string): boolean {
  return LISTENER_WRITERS.has(name) || LISTENER_READERS.has(name);
}

/** An event's listeners are kept apart from a property of the same name. */
function callOnEmitter(state: SiteState, emitter: object, event: unknown, frame: Frame | undefined): void {
  const isWrite = LISTENER_WRITERS.has(state.key);
  if (needsRecord(state, emitter, keyOf(event) ^ 1, frame, isWrite))
    emit(state, isWrite, frame, isWrite ? Flag.Inert : Flag.Checks, Value.Unknown);
}

export function touchByMethod(
  site: number,
  object: object,
  first: unknown,
  last: unknown,
  frame: Frame | undefined,
): void {
  if (!wantsKeyed(frame)) return;
  const state = stateOf(site);
  const isKeyedOnly = !frame && !recordsAll;
  if (isKeyedOnly && !(state.flags & SiteFlag.Keyed)) return;
  const kind = kindAt(state, object);
  if (state.key === 'hasOwnProperty') touchKeyed(site, object, first, frame, UNKNOWN);
  else if (isCollection(kind)) callOnCollection(state, object, first, last, frame);
  else if (kind === ObjectKind.Array && !isKeyedOnly) callOnList(state, object as unknown[], frame);
  else if (kind === ObjectKind.Emitter && isListenerMethod(state.key) && !isKeyedOnly)
    callOnEmitter(state, object, first, frame);
  else if (frame) readMethod(state, object, frame);
}
