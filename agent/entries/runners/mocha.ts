/** `mocha --require slice-agent/mocha` */
import type * as Agent from '../install';
import { type TestFunction, checked } from './checked';
import { loadedFileOf, refuseIfOld } from './versions';

/** As much of mocha's tests and hooks as this needs, so that its types do not depend on mocha's. */
interface MochaTest {
  file?: string;
  fn?: TestFunction;
  titlePath(): string[];
}

export interface HookContext {
  currentTest?: MochaTest;
}

refuseIfOld('mocha', loadedFileOf('mocha', require.cache));
const tests = (require(`${__dirname}/agent.js`) as typeof Agent).installForTests({ runner: 'mocha' });
/** A retry is a copy of the test, with the function that was checked already. */
const checkedFunctions = new WeakSet<TestFunction>();
let lastTest = 0;
let lastFile = '';

/** A hook that fails would end the whole suite, so these fail nothing until the last. */
export const mochaHooks = {
  beforeEach(this: HookContext): void {
    const test = this.currentTest;
    if (!test?.fn || checkedFunctions.has(test.fn)) return;
    const begin = (): number => (lastTest = tests.begin(test.titlePath().join(' > '), (lastFile = test.file ?? '')));
    checkedFunctions.add((test.fn = checked(tests, begin, test.fn)));
  },
  afterEach(): void {
    try {
      tests.end(lastTest);
    } catch {
      // It timed out or threw from a callback, so it has failed already. Its findings are in the report.
    }
  },
  afterAll(): void {
    tests.endFile(lastFile);
  },
};
