/** `setupFilesAfterEnv: ['slice-agent/jest']`. It runs inside each test file's sandbox, and loads the agent outside it. */
import { runInThisContext } from 'node:vm';
import { jestTests } from '../../platform/jest-internals';
import type * as Agent from '../install';
import { checked } from './checked';
import { loadedFileAt, refuseIfOld } from './versions';

interface JestGlobals {
  beforeAll(hook: () => void): void;
  afterAll(hook: () => void): void;
  expect: { getState(): { testPath?: string } };
}

const TIMEOUT = Symbol.for('TEST_TIMEOUT_SYMBOL');
const DEFAULT_TIMEOUT_MS = 5000;

function checkEachTest(): void {
  const outside = runInThisContext('globalThis') as typeof globalThis;
  const requireOutside = outside.process.getBuiltinModule('module').createRequire(__filename);
  refuseIfOld('jest', loadedFileAt('jest-runtime/', requireOutside.cache));
  const { installForTests } = requireOutside('./agent.js') as typeof Agent;
  const tests = installForTests({ runner: 'jest', sandbox: globalThis });
  const { afterAll, beforeAll, expect } = require('@jest/globals') as JestGlobals;
  const file = expect.getState().testPath ?? '';
  beforeAll(() => {
    // Jest runs no hooks around some concurrent tests.
    for (const { name, entry } of jestTests(globalThis)) {
      if (entry.mode !== 'todo' && tests.skips(name, file)) entry.mode = 'skip';
      const timeoutMs = entry.timeout ?? (Reflect.get(globalThis, TIMEOUT) as number | undefined) ?? DEFAULT_TIMEOUT_MS;
      if (entry.fn && entry.fn.constructor.name !== 'GeneratorFunction')
        entry.fn = checked(tests, () => tests.begin(name, file, timeoutMs), entry.fn);
    }
  });
  afterAll(() => {
    for (const { name, entry } of jestTests(globalThis))
      if (entry.invocations && entry.mode !== 'skip')
        tests.noteResult(name, file, entry.duration ?? 0, entry.errors?.flat() ?? []);
    tests.endFile(file);
  });
}

// Outside a sandbox there is no test to check.
if (runInThisContext('globalThis') !== globalThis) checkEachTest();
