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
      if (entry.fn && entry.fn.constructor.name !== 'GeneratorFunction')
        entry.fn = checked(tests, () => tests.begin(name, file), entry.fn);
    }
  });
  afterAll(() => tests.endFile(file));
}

// Outside a sandbox there is no test to check.
if (runInThisContext('globalThis') !== globalThis) checkEachTest();
