/** The errors that the engine or Node would have thrown, had a hook not taken the place of the expression that it names. */
import { types } from 'node:util';
import { apply, getOwnPropertyDescriptor, getPrototypeOf, isArray, isObject } from './builtins';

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
  if (!isObject(value))
    return (
      value !== null &&
      value !== undefined &&
      (typeof value === 'string' || mayBeIterable(getPrototypeOf(Object(value))))
    );
  for (let link: object | null = value; link !== null; link = getPrototypeOf(link)) {
    if (isProxy(link) || isArray(link) || getOwnPropertyDescriptor(link, Symbol.iterator)) return true;
  }
  return false;
}

export function some<Value>(value: Value, message: string): Value {
  if (message[message.length - 1] === ' ')
    return value === null || value === undefined ? fail(`${message}${value}.`, some) : value;
  if (mayBeIterable(value)) return value;
  const shown =
    value === undefined
      ? 'undefined'
      : isObject(value)
        ? typeof value
        : `${typeof value} ${typeof value === 'symbol' ? '' : value}`;
  return fail(message || `${shown} is not iterable (cannot read property Symbol(Symbol.iterator))`, some);
}

const FALSY = 'The expression evaluated to a falsy value:\n\n';
const requoted = new WeakSet<object>();

/** Node's `assert.ok` quotes the code at its caller's line and column, which are no longer the program's. */
function quoting(assert: (...args: unknown[]) => unknown, source: string): unknown {
  return function check(this: unknown, ...args: unknown[]): unknown {
    try {
      return apply(assert, this, args);
    } catch (error) {
      const failure = error as Error & {
        code?: string;
        generatedMessage?: boolean;
        operator?: string;
        expected?: unknown;
      };
      if (
        !args[0] &&
        types.isNativeError(error) &&
        failure.code === 'ERR_ASSERTION' &&
        failure.generatedMessage &&
        failure.operator === '==' &&
        failure.expected === true &&
        !requoted.has(failure)
      ) {
        const [heading] = failure.stack!.split(failure.message);
        failure.message = `${FALSY}  ${source}\n`;
        captureStackTrace(failure, check);
        failure.stack = heading + failure.stack!.slice(failure.stack!.indexOf(FALSY));
        requoted.add(failure);
      }
      throw error;
    }
  };
}

export function callable(callee: unknown, text: string, source?: string): unknown {
  const name: unknown =
    source !== undefined &&
    typeof callee === 'function' &&
    !isProxy(callee) &&
    getOwnPropertyDescriptor(callee, 'name')?.value;
  if (name === 'ok' || name === 'assert' || name === 'strict')
    return quoting(callee as (...args: unknown[]) => unknown, source!);
  return typeof callee === 'function'
    ? callee
    : function thrower(): never {
        return fail(`${text} is not a function`, thrower);
      };
}
