/** `setupFilesAfterEnv: ['slice-agent/jest']`. It runs inside each test file's sandbox, and loads the agent outside it. */
import { runInThisContext } from 'node:vm';
import { jestTests } from '../../platform/jest-internals';
import type * as Agent from '../install';
import type { Tests } from './tests';

interface JestGlobals {
  beforeAll(hook: () => void): void;
  afterAll(hook: () => void): void;
  expect: { getState(): { testPath?: string } };
}

type Done = (error?: unknown) => void;

/** A test that has failed by itself keeps its own error, and one that has not gets the finding. */
function conclude(tests: Tests, test: number, hasFailed: boolean, error: unknown): void {
  try {
    tests.end(test);
  } catch (finding) {
    if (!hasFailed) throw finding;
    if (error instanceof Object && 'message' in error)
      Reflect.set(error, 'stack', `${(error as Error).stack}\n\n${(finding as Error).message}`);
  }
  if (hasFailed) throw error;
}

/** Jest runs no hooks around some concurrent tests, so the check is part of the test's own function. */
function checked(
  tests: Tests,
  file: string,
  name: string,
  fn: (...args: unknown[]) => unknown,
): (...args: never[]) => unknown {
  if (fn.length > 0) {
    return function (this: unknown, done: Done) {
      const test = tests.begin(name, file);
      return tests.run(test, () =>
        fn.call(this, (error?: unknown) => {
          try {
            conclude(tests, test, Boolean(error), error);
          } catch (failure) {
            return done(failure);
          }
          return done();
        }),
      );
    };
  }
  return async function (this: unknown) {
    const test = tests.begin(name, file);
    let result: unknown;
    try {
      result = await tests.run(test, () => fn.call(this));
    } catch (error) {
      conclude(tests, test, true, error);
    }
    conclude(tests, test, false, undefined);
    return result;
  };
}

function checkEachTest(): void {
  const outside = runInThisContext('globalThis') as typeof globalThis;
  const { installForTests } = outside.process.getBuiltinModule('module').createRequire(__filename)(
    './agent.js',
  ) as typeof Agent;
  const tests = installForTests({ runner: 'jest', sandbox: globalThis });
  const { afterAll, beforeAll, expect } = require('@jest/globals') as JestGlobals;
  const file = expect.getState().testPath ?? '';
  beforeAll(() => {
    for (const { name, entry } of jestTests(globalThis)) {
      if (entry.fn && entry.fn.constructor.name !== 'GeneratorFunction')
        entry.fn = checked(tests, file, name, entry.fn) as typeof entry.fn;
    }
  });
  afterAll(() => tests.endFile(file));
}

// Outside a sandbox there is no test to check.
if (runInThisContext('globalThis') !== globalThis) checkEachTest();
