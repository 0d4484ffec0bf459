/** Looks at the program's values without running any of its code: no getter, no proxy trap, no replaced method. */
import { types } from 'node:util';
import { Flag } from '../../../vocabulary/events';
import { ObjectKind, Value, kindOf } from '../../../vocabulary/tasks';
import {
  getOwnPropertyDescriptor,
  getPrototypeOf,
  getterOf,
  hasOwn,
  isObject,
  ownKeys,
  uncurry,
} from '../../platform/builtins';
import { handleOf, hasHandle, valueOf } from '../../recorder/keys';

/** Stands for a value that cannot be had. */
export const UNKNOWN = Symbol('unknown');

const DEEPEST_PROTOTYPE = 8;
/** Looking into a text that was built with `+=` makes the engine copy all of it. */
const LONGEST_TEXT = 1 << 14;
const { isModuleNamespaceObject, isProxy } = types;
const mapGet = uncurry(Map.prototype.get);
const setHas = uncurry(Set.prototype.has);
const weakMapGet = uncurry(WeakMap.prototype.get);
const weakSetHas = uncurry(WeakSet.prototype.has);
const mapSize = getterOf<number>(Map.prototype, 'size');
const setSize = getterOf<number>(Set.prototype, 'size');

export function peek(object: object, key: unknown): unknown {
  // Looking at an error's stack formats it, and looking into a module that is still loading throws.
  if (isObject(key) || key === 'stack' || isModuleNamespaceObject(object)) return UNKNOWN;
  let holder: object | null = object;
  for (let depth = 0; holder !== null; depth++, holder = getPrototypeOf(holder)) {
    if (depth > DEEPEST_PROTOTYPE || isProxy(holder)) return UNKNOWN;
    const descriptor = getOwnPropertyDescriptor(holder, key as PropertyKey);
    if (descriptor) return hasOwn(descriptor, 'value') ? descriptor.value : UNKNOWN;
  }
  return undefined;
}

/** A set holds `true` under each of its members. */
export function peekEntry(collection: object, kind: ObjectKind, key: unknown): unknown {
  if (kind === ObjectKind.Map) return mapGet(collection, key);
  if (kind === ObjectKind.WeakMap) return weakMapGet(collection, key);
  return (kind === ObjectKind.Set ? setHas : weakSetHas)(collection, key) || undefined;
}

export function isEmptyCollection(object: object, kind: ObjectKind): boolean {
  if (kind === ObjectKind.Array) return (object as unknown[]).length === 0;
  return (kind === ObjectKind.Map && mapSize(object) === 0) || (kind === ObjectKind.Set && setSize(object) === 0);
}

export function wordFor(value: unknown): number {
  const isTooLong = typeof value === 'string' && value.length > LONGEST_TEXT;
  return value === UNKNOWN || isTooLong ? Value.Unknown : valueOf(value);
}

/** The flags of a write that replaces `old` by `value`. Call it before `wordFor`. */
export function flagsOfStore(value: unknown, old: unknown): number {
  if (value === old && value !== UNKNOWN) return Flag.Unchanged;
  const fills = old === undefined || old === null || old === false ? Flag.Fills : 0;
  if (typeof value !== 'object' || value === null) return fills;
  // Listing a record's keys takes time, so it is done only when the record is first met.
  const isNew = !hasHandle(value);
  const kind = kindOf(handleOf(value));
  const isBlank =
    kind === ObjectKind.Plain
      ? isNew && getPrototypeOf(value) === Object.prototype && ownKeys(value).length === 0
      : isEmptyCollection(value, kind);
  return fills | (isBlank ? Flag.Blank : 0);
}
