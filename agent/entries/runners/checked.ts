/** For runners whose hooks cannot fail one test: the check becomes part of the test's own function. */
import { types } from 'node:util';
import type { Tests } from './tests';

export type TestFunction = (...args: unknown[]) => unknown;

/** A test that has failed by itself keeps its own error, and one that has not gets the finding. */
function conclude(tests: Tests, test: number, failure?: { error: unknown }): void {
  try {
    tests.end(test);
  } catch (finding) {
    if (!failure) throw finding;
    const { error } = failure;
    if (types.isNativeError(error)) Reflect.set(error, 'stack', `${error.stack}\n\n${(finding as Error).message}`);
  }
  if (failure) throw failure.error;
}

function withCallback(tests: Tests, begin: () => number, fn: TestFunction): TestFunction {
  return function (this: unknown, given: unknown) {
    const test = begin();
    const done = given as (error?: unknown) => void;
    const checkedDone = (error?: unknown): void => {
      try {
        conclude(tests, test, error ? { error } : undefined);
      } catch (failure) {
        return done(failure);
      }
      return done();
    };
    return tests.run(test, () => fn.call(this, Object.assign(checkedDone, done)));
  };
}

/** The result takes a callback, returns a promise or returns a value just as `fn` does, since runners judge that. */
export function checked(tests: Tests, begin: () => number, fn: TestFunction): TestFunction {
  if (fn.length > 0) return withCallback(tests, begin, fn);
  return function (this: unknown) {
    const test = begin();
    const fail = (error: unknown): void => conclude(tests, test, { error });
    const pass = (value: unknown): unknown => (conclude(tests, test), value);
    let result: unknown;
    try {
      result = tests.run(test, () => fn.call(this));
    } catch (error) {
      fail(error);
    }
    const isPromise = typeof (result as PromiseLike<unknown> | undefined)?.then === 'function';
    return isPromise ? Promise.resolve(result).then(pass, fail) : pass(result);
  };
}
