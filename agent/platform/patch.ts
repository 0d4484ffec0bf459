import { SafeWeakMap, defineProperty, getOwnPropertyDescriptor, ownKeys } from './builtins';
import { noteLimit } from './limits';

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- a patch passes on whatever the original takes
export type AnyFunction = (this: any, ...args: any[]) => any;

/** From each of our replacements to the function that it poses as. */
export const originals = new SafeWeakMap<object, object>();

/** Replaces a function in place, with the same name, length, text and property attributes. It is not for getters. */
export function patch(holder: object, name: PropertyKey, wrap: (original: AnyFunction) => AnyFunction): void {
  const descriptor = getOwnPropertyDescriptor(holder, name);
  const original = (holder as Record<PropertyKey, unknown>)[name];
  if (typeof original !== 'function') return;
  const replacement = wrap(original as AnyFunction);
  for (let keys = ownKeys(original), i = 0; i < keys.length; i++) {
    const key = keys[i];
    if (key !== 'prototype' && key !== 'arguments' && key !== 'caller')
      defineProperty(replacement, key, getOwnPropertyDescriptor(original, key)!);
  }
  originals.set(replacement, originals.get(original) ?? original);
  const isDone = defineProperty(holder, name, {
    value: replacement,
    writable: descriptor?.writable ?? true,
    enumerable: descriptor?.enumerable ?? false,
    configurable: true,
  });
  if (!isDone)
    noteLimit(
      'Some built-in functions are frozen, so what they do to shared memory, and the orderings that they make, were not seen.',
    );
}

/** Replaces a class by one that looks the same, and whose instances still name it as their `constructor`. */
export function patchConstructor(
  holder: object,
  name: string,
  build: (native: AnyFunction, args: unknown[], newTarget: AnyFunction) => object,
): void {
  patch(holder, name, (native) => {
    const replacement = new Proxy(native, { construct: build as ProxyHandler<AnyFunction>['construct'] });
    defineProperty(native.prototype, 'constructor', { value: replacement });
    return replacement;
  });
}
