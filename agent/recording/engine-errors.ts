/** The errors that the engine would have thrown, had a hook not taken the place of the expression that it names. */
import { types } from 'node:util';
import { getOwnPropertyDescriptor, getPrototypeOf, isArray, isObject } from '../builtins';

const { captureStackTrace } = Error;
const { isProxy } = types;

/** Under jest the program has a TypeError of its own. */
export const errors = { TypeError };

function fail(message: string, from: (...args: never[]) => unknown): never {
  const error = new errors.TypeError(message);
  captureStackTrace(error, from);
  throw error;
}

function mayBeIterable(value: unknown): boolean {
  if (!isObject(value)) return value !== null && value !== undefined && (typeof value === 'string' || mayBeIterable(getPrototypeOf(Object(value))));
  for (let link: object | null = value; link !== null; link = getPrototypeOf(link)) {
    if (isProxy(link) || isArray(link) || getOwnPropertyDescriptor(link, Symbol.iterator)) return true;
  }
  return false;
}

export function some<Value>(value: Value, message: string): Value {
  if (message[message.length - 1] === ' ') return value === null || value === undefined ? fail(`${message}${value}.`, some) : value;
  if (mayBeIterable(value)) return value;
  const shown = value === undefined ? 'undefined' : isObject(value) ? typeof value : `${typeof value} ${typeof value === 'symbol' ? '' : value}`;
  return fail(message || `${shown} is not iterable (cannot read property Symbol(Symbol.iterator))`, some);
}

export function callable(callee: unknown, text: string): unknown {
  return typeof callee === 'function' ? callee : function thrower(): never {
    return fail(`${text} is not a function`, thrower);
  };
}
