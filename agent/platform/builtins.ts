/** Built-ins as they were before the program ran, since it may replace or freeze them. */

type Method = (...args: never[]) => unknown;

export const { apply, construct, defineProperty, getOwnPropertyDescriptor, getPrototypeOf, ownKeys } = Reflect;
export const { isArray } = Array;
export const { isView } = ArrayBuffer;
export const { parse: parseJson, stringify } = JSON;
export const { hasOwn, isExtensible } = Object;
export const { clz32, imul, max, min, trunc } = Math;

export function uncurry<Result>(
  method: (...args: never[]) => Result,
): (receiver: unknown, ...args: unknown[]) => Result {
  return Function.prototype.call.bind(method) as (receiver: unknown, ...args: unknown[]) => Result;
}

export function getterOf<Result>(prototype: object, name: PropertyKey): (receiver: unknown) => Result {
  return uncurry(getOwnPropertyDescriptor(prototype, name)!.get as () => Result);
}

export const charCodeAt = uncurry(String.prototype.charCodeAt);
export const promiseThen = uncurry(Promise.prototype.then as Method);

export const atomics = Object.fromEntries(
  Object.getOwnPropertyNames(Atomics).map((name) => [name, Atomics[name as 'load']]),
) as unknown as Atomics;

function detach(safe: { prototype: object }, original: { prototype: object }): void {
  for (const key of ownKeys(original.prototype)) {
    if (key !== 'constructor') defineProperty(safe.prototype, key, getOwnPropertyDescriptor(original.prototype, key)!);
  }
}

// An implicit constructor would spread its arguments, through an iterator that the program can replace.
export class SafeMap<Key, Value> extends Map<Key, Value> {
  constructor() {
    super();
  }
}

export class SafeWeakMap<Key extends WeakKey, Value> extends WeakMap<Key, Value> {
  constructor() {
    super();
  }
}

detach(SafeMap, Map);
detach(SafeWeakMap, WeakMap);

export function isObject(value: unknown): value is object {
  return typeof value === 'object' ? value !== null : typeof value === 'function';
}

/** As Node tells one, since it also takes the URLs of jsdom and of other libraries. */
export function isUrl(value: unknown): value is URL {
  const { href, protocol, auth, path } = (isObject(value) ? value : {}) as Record<string, unknown>;
  return typeof href === 'string' && Boolean(protocol) && auth === undefined && path === undefined;
}

const WATCHED = [
  Object,
  Array,
  Date,
  JSON,
  Math,
  Reflect,
  Number,
  ...[Array, Map, Set, WeakMap, String, RegExp, Object].map(({ prototype }) => prototype),
];
const members = WATCHED.flatMap((holder) =>
  ownKeys(holder).map((key) => ({ holder, key, value: getOwnPropertyDescriptor(holder, key)!.value })),
);

/** Runs code that is written for ordinary built-ins, with any that the program has replaced put back for the while. */
export function withOriginalBuiltIns<Result>(work: () => Result): Result {
  const replaced: unknown[] = [];
  for (let i = 0; i < members.length; i++) {
    const { holder, key, value } = members[i];
    const current = typeof value === 'function' ? getOwnPropertyDescriptor(holder, key)?.value : value;
    if (typeof current === 'function' && current !== value && defineProperty(holder, key, { value }))
      replaced[i] = current;
  }
  try {
    return work();
  } finally {
    for (let i = 0; i < replaced.length; i++)
      if (replaced[i]) defineProperty(members[i].holder, members[i].key, { value: replaced[i] });
  }
}
