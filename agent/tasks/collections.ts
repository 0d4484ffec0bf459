/** What built-in methods and functions do to lists, maps, sets, emitters and whole records. */
import {
  ARRAY_READERS,
  ARRAY_WRITERS,
  KEYED_READERS,
  KEYED_WRITERS,
  LISTENER_READERS,
  LISTENER_WRITERS,
} from '../../instrument/methods';
import { Flag } from '../../monitor/events';
import { SiteFlag } from '../../monitor/sites';
import { ALL_KEYS, ObjectKind, Value } from '../../monitor/vocabulary';
import { isView, min, ownKeys } from '../builtins';
import type { Frame } from '../recording/frames';
import { state } from '../recording/recorder';
import { type Spot, spotOf } from '../recording/sites';
import { touchKeyed } from './heap';
import { isCollection, keyOf, nameOf } from './keys';
import { emit, emitStore, kindAt, needsRecord, wantsKeyed } from './records';
import { UNKNOWN, isEmptyCollection, peek, peekEntry, wordFor } from './values';

/** How many properties of one object, and how many nested objects of one value, are told apart. */
const MOST_PARTS = 32;

function readWhole(spot: Spot, object: object, frame: Frame | undefined): boolean {
  if (!needsRecord(spot, object, ALL_KEYS, frame, false)) return false;
  emit(spot, false, frame, isEmptyCollection(object, kindAt(spot, object)) ? Flag.Blank : 0, Value.Unknown);
  return true;
}

/** `JSON.stringify` and `structuredClone` also read the objects inside. The nearest are recorded. */
function readNested(spot: Spot, outermost: object, frame: Frame): void {
  const found = [outermost];
  for (let i = 0; i < found.length; i++) {
    const object = found[i];
    const kind = kindAt(spot, object);
    if (i > 0) readWhole(spot, object, frame);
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
  const spot = spotOf(site);
  if (spot.isWrite) writeSome(spot, object, frame);
  else if (readWhole(spot, object, frame) && frame && (spot.key === 'serialise' || spot.key === 'clone'))
    readNested(spot, object, frame);
}

/** Copying into an object changes some of its properties, so it replaces no earlier write. */
function writeSome(spot: Spot, object: object, frame: Frame | undefined): void {
  if (needsRecord(spot, object, ALL_KEYS, frame, true)) emit(spot, true, frame, Flag.Inert, Value.Unknown);
}

export function mergeInto(site: number, target: object, source: object, frame: Frame | undefined): void {
  const spot = spotOf(site);
  const keys = kindAt(spot, source) === ObjectKind.Plain && !isView(source) ? ownKeys(source) : undefined;
  if (!keys || keys.length > MOST_PARTS) return writeSome(spot, target, frame);
  for (let i = 0; i < keys.length; i++) touchKeyed(site, target, keys[i], frame, peek(source, keys[i]));
}

/** A method that looks at what is there and changes it in one step. */
function update(spot: Spot, object: object, key: number, frame: Frame | undefined, flags: number): void {
  if (!needsRecord(spot, object, key, frame, true)) return;
  emit(spot, false, frame, flags | Flag.Removal, Value.Unknown);
  emit(spot, true, frame, flags, Value.Undefined);
}

function callOnCollection(spot: Spot, object: object, key: unknown, last: unknown, frame: Frame | undefined): void {
  const method = spot.key;
  const isWrite = KEYED_WRITERS.has(method);
  if (method === 'clear') {
    if (needsRecord(spot, object, ALL_KEYS, frame, true)) emit(spot, true, frame, Flag.Blank, Value.Unknown);
  } else if (!isWrite && !KEYED_READERS.has(method)) {
    readWhole(spot, object, frame);
  } else if (method === 'delete' && spot.flags & SiteFlag.Guard) {
    update(spot, object, keyOf(key), frame, 0);
  } else if (needsRecord(spot, object, keyOf(key), frame, isWrite)) {
    const held = frame ? peekEntry(object, kindAt(spot, object), key) : UNKNOWN;
    if (!isWrite || !frame) emit(spot, isWrite, frame, 0, wordFor(held));
    else emitStore(spot, frame, method === 'set' ? last : method === 'add' ? true : undefined, held);
  }
}

function callOnList(spot: Spot, list: unknown[], frame: Frame | undefined): void {
  const method = spot.key;
  if (method === 'push') {
    if (needsRecord(spot, list, keyOf(list.length), frame, true)) emit(spot, true, frame, Flag.Append, Value.Unknown);
  } else if (ARRAY_WRITERS.has(method)) {
    update(spot, list, ALL_KEYS, frame, method === 'shift' || method === 'splice' ? Flag.Removal : 0);
  } else if (ARRAY_READERS.has(method)) {
    readWhole(spot, list, frame);
  }
}

/** The method only shares its name with a built-in one. The program may swap it, which decides what runs. */
function readMethod(spot: Spot, object: object, frame: Frame): void {
  const { isAssigned, key } = nameOf(spot.key);
  if (isAssigned && needsRecord(spot, object, key, frame, false))
    emit(spot, false, frame, Flag.Checks, wordFor(peek(object, spot.key)));
}

function isListenerMethod(name: string): boolean {
  return LISTENER_WRITERS.has(name) || LISTENER_READERS.has(name);
}

/** An event's listeners are kept apart from a property of the same name. */
function callOnEmitter(spot: Spot, emitter: object, event: unknown, frame: Frame | undefined): void {
  const isWrite = LISTENER_WRITERS.has(spot.key);
  if (needsRecord(spot, emitter, keyOf(event) ^ 1, frame, isWrite))
    emit(spot, isWrite, frame, isWrite ? Flag.Inert : Flag.Checks, Value.Unknown);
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
  const isKeyedOnly = !frame && !state.recordsAll;
  if (isKeyedOnly && !(spot.flags & SiteFlag.Keyed)) return;
  const kind = kindAt(spot, object);
  if (spot.key === 'hasOwnProperty') touchKeyed(site, object, first, frame, UNKNOWN);
  else if (isCollection(kind)) callOnCollection(spot, object, first, last, frame);
  else if (kind === ObjectKind.Array && !isKeyedOnly) callOnList(spot, object as unknown[], frame);
  else if (kind === ObjectKind.Emitter && isListenerMethod(spot.key) && !isKeyedOnly)
    callOnEmitter(spot, object, first, frame);
  else if (frame) readMethod(spot, object, frame);
}
