/** Numbers for objects, keys and values. Strings are hashed with a salt of this run, so none of them leaves the thread. */
import { EventEmitter } from 'node:events';
import { types } from 'node:util';
import { VARIABLE_PREFIX } from '../../instrument/hooks';
import { ALL_KEYS, KIND_BITS, ObjectKind, Value } from '../../vocabulary/tasks';
import { SafeMap, SafeWeakMap, charCodeAt, getPrototypeOf, imul, isArray, isObject } from '../platform/builtins';

const FIRST_HASH = ALL_KEYS / 2;
const LAST_DIGIT = '9'.charCodeAt(0);
const LONGEST_HASHED = 256;
const LONGEST_ARGUMENT = 128;
const { isMap, isPromise, isProxy, isSet, isWeakMap, isWeakSet } = types;
const objects = new SafeWeakMap<object, number>();
let lastObject = 0;
let salt = 0;

/** All threads of a run share the salt, and it is never recorded. */
export function saltHashesWith(given: number): void {
  salt = given;
}

/** A property name that some loaded file mentions. */
export interface Name {
  key: number;
  /** Reads of a name that nothing assigns, such as a method's, are not worth a record. */
  isAssigned: boolean;
  isVariable: boolean;
  /** On an array or a collection it stands for all the contents. */
  isSize: boolean;
}

const names = new SafeMap<string, Name>();

function kindOfNew(object: object): ObjectKind {
  if (isProxy(object)) return ObjectKind.Proxy;
  if (isArray(object)) return ObjectKind.Array;
  const prototype = getPrototypeOf(object);
  if (prototype === Object.prototype || prototype === null || typeof object === 'function') return ObjectKind.Plain;
  if (isPromise(object)) return ObjectKind.Promise;
  if (isMap(object)) return ObjectKind.Map;
  if (isSet(object)) return ObjectKind.Set;
  if (isWeakMap(object)) return ObjectKind.WeakMap;
  if (isWeakSet(object)) return ObjectKind.WeakSet;
  for (let link: object | null = prototype; link !== null && !isProxy(link); link = getPrototypeOf(link))
    if (link === EventEmitter.prototype) return ObjectKind.Emitter;
  return ObjectKind.Plain;
}

export function isCollection(kind: ObjectKind): boolean {
  return kind >= ObjectKind.Map && kind <= ObjectKind.WeakSet;
}

/** Whether the object has been met before. */
export function hasHandle(object: object): boolean {
  return objects.has(object);
}

/** An object's number and kind in one. The program's objects are held weakly. */
export function handleOf(object: object): number {
  let handle = objects.get(object);
  if (handle === undefined) objects.set(object, (handle = (++lastObject << KIND_BITS) | kindOfNew(object)));
  return handle;
}

/** Every later handle is above this. */
export function newestHandle(): number {
  return ((lastObject + 1) << KIND_BITS) - 1;
}

export function newScope(): number {
  return (++lastObject << KIND_BITS) | ObjectKind.Scope;
}

function hashOf(text: string): number {
  let hash = salt ^ text.length;
  const step = 1 + ((text.length / LONGEST_HASHED) | 0);
  for (let i = text.length - 1; i >= 0; i -= step) hash = imul(hash ^ charCodeAt(text, i), 0x01000193) ^ (hash >>> 17);
  return hash;
}

/** Never 0, which stands for a value that is not known. */
export function valueOf(value: unknown): number {
  if (typeof value === 'number' && (value | 0) === value) return imul(value, 2) + 1;
  if (typeof value === 'boolean') return value ? Value.True : Value.False;
  if (value === null || value === undefined) return value === null ? Value.Null : Value.Undefined;
  if (isObject(value)) return handleOf(value) << 1;
  if (value === '') return Value.EmptyText;
  return (
    (typeof value === 'string'
      ? hashOf(value)
      : ~hashOf(typeof value === 'symbol' ? (value.description ?? '') : `${value}`)) | 1
  );
}

/** Adds an argument to a hash of the earlier ones. Callbacks do not count, and an object or a long text makes it unknown. */
export function withArgument(hash: number, value: unknown): number {
  if (typeof value === 'function' || hash === Value.Unknown) return hash;
  const isPlain = typeof value === 'string' ? value.length <= LONGEST_ARGUMENT : !isObject(value);
  return isPlain ? (imul(hash, 31) + imul(valueOf(value), 2)) | 1 : Value.Unknown;
}

/** An index stands for itself, however it is written. */
export function keyOf(key: unknown): number {
  if (typeof key === 'string' && charCodeAt(key, 0) <= LAST_DIGIT && `${+key}` === key) key = +key;
  if (typeof key === 'number' && key >>> 0 === key && key < FIRST_HASH) return key;
  return FIRST_HASH + ((valueOf(key) >>> 1) % FIRST_HASH);
}

export function nameOf(text: string): Name {
  let name = names.get(text);
  if (!name)
    names.set(
      text,
      (name = {
        key: keyOf(text),
        isAssigned: false,
        isVariable: text[0] === VARIABLE_PREFIX,
        isSize: text === 'length' || text === 'size',
      }),
    );
  return name;
}

export function markAssigned(list: string): void {
  if (list !== '') for (const text of list.split(' ')) nameOf(text).isAssigned = true;
}

export function noteComputedWrite(key: unknown): void {
  const name = typeof key === 'string' ? names.get(key) : undefined;
  if (name) name.isAssigned = true;
}
