/** The queues inside the engine and Node that start a call only once the one before has settled: async generators and web streams. */
import { types } from 'node:util';
import { SafeWeakMap, apply, getOwnPropertyDescriptor, getPrototypeOf, isObject } from '../../platform/builtins';
import { type AnyFunction, patch } from '../../platform/patch';
import { currentTurn, follow } from '../../recorder/turn';
import { settlementOf } from './turns';

const { isProxy } = types;
const lastCalls = new SafeWeakMap<object, { readonly latest: number }>();

function inTurn(queue: object, call: AnyFunction, self: unknown, args: unknown[]): unknown {
  follow(lastCalls.get(queue)?.latest ?? 0);
  const result = apply(call, self, args);
  lastCalls.set(queue, settlementOf(result) ?? { latest: currentTurn });
  return result;
}

export function patchAsyncGenerators(realm: typeof globalThis): void {
  // Only code compiled in a realm leads to its prototype.
  const sample = realm === globalThis ? async function* () {} : new realm.Function('return async function* () {}')();
  for (const name of ['next', 'return', 'throw']) {
    patch(
      getPrototypeOf(sample.prototype)!,
      name,
      (native) =>
        ({
          method(this: unknown, ...args: unknown[]): unknown {
            return isObject(this) ? inTurn(this, native, this, args) : apply(native, this, args);
          },
        }).method,
    );
  }
}

function isWebStream(constructor: unknown): boolean {
  const prototype: unknown =
    isObject(constructor) && !isProxy(constructor) && getOwnPropertyDescriptor(constructor, 'prototype')?.value;
  const tag: unknown =
    isObject(prototype) && !isProxy(prototype) && getOwnPropertyDescriptor(prototype, Symbol.toStringTag)?.value;
  return tag === 'ReadableStream' || tag === 'WritableStream' || tag === 'TransformStream';
}

/** A web stream reads the methods of its source or sink once and keeps them to itself, so it can be handed a stand-in. */
export function underlying<Value>(constructor: unknown, given: Value): Value {
  if (!isObject(given) || !isWebStream(constructor)) return given;
  const queue = {};
  return new Proxy(queue, {
    get(_, name) {
      const member: unknown = given[name as keyof Value];
      if (typeof member !== 'function') return member;
      // A cancellation does not wait for the call under way.
      return (...args: unknown[]) =>
        name === 'cancel' ? apply(member, given, args) : inTurn(queue, member as AnyFunction, given, args);
    },
  }) as Value;
}
