/** `mocha --require slice-agent/mocha` */
import { resolve } from 'node:path';
import type * as Agent from '../install';
import { type TestFunction, checked } from './checked';
import { loadedFileAt, refuseIfOld } from './versions';

/** As much of mocha's tests and hooks as this needs, so that its types do not depend on mocha's. */
interface MochaTest {
  file?: string;
  fn?: TestFunction;
  pending: boolean;
  state?: string;
  duration?: number;
  err?: unknown;
  titlePath(): string[];
  timeout(): number;
}

export interface HookContext {
  currentTest?: MochaTest;
  test?: { parent: { eachTest(visit: (test: MochaTest) => void): void } };
}

interface Mocha {
  suite: Record<string, (hook: unknown) => void>;
  files: string[];
  loadFiles?(...args: unknown[]): unknown;
  loadFilesAsync?(...args: unknown[]): unknown;
  run(...args: unknown[]): unknown;
  rootHooks?: unknown;
}

const mochaFile = loadedFileAt('mocha/lib/mocha.', require.cache);
refuseIfOld('mocha', mochaFile);
const tests = (require(`${__dirname}/agent.js`) as typeof Agent).installForTests({ runner: 'mocha' });
/** A retry is a copy of the test, with the function that was checked already. */
const checkedFunctions = new WeakSet<TestFunction>();
let lastTest = 0;
let lastFile = '';

function nameOf(test: MochaTest): string {
  return test.titlePath().join(' > ');
}

/** A hook that fails would end the whole suite, so these fail nothing until the last. */
export const mochaHooks = {
  beforeAll(this: HookContext): void {
    this.test?.parent.eachTest((test) => (test.pending ||= tests.skips(nameOf(test), test.file ?? '')));
  },
  beforeEach(this: HookContext): void {
    const test = this.currentTest;
    if (!test?.fn || checkedFunctions.has(test.fn)) return;
    const begin = (): number => (lastTest = tests.begin(nameOf(test), (lastFile = test.file ?? ''), test.timeout()));
    checkedFunctions.add((test.fn = checked(tests, begin, test.fn)));
  },
  afterEach(this: HookContext): void {
    const test = this.currentTest;
    if (test)
      tests.noteResult(nameOf(test), test.file ?? '', test.duration ?? 0, test.state === 'failed' ? [test.err] : []);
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

/** Before release 8, mocha takes no hooks from a module that it requires. */
function addHooksByHand(prototype: Mocha): void {
  const { run } = prototype;
  prototype.run = function (...args) {
    for (const [name, hook] of Object.entries(mochaHooks)) this.suite[name](hook);
    return run.apply(this, args);
  };
}

/** A stress run need not load the files in which it has nothing to try. */
function leaveOutIdleFiles(prototype: Mocha): void {
  for (const name of ['loadFiles', 'loadFilesAsync'] as const) {
    const load = prototype[name];
    if (!load) continue;
    prototype[name] = function (this: Mocha, ...args: unknown[]) {
      this.files = this.files.filter((file) => !tests.skipsFile(resolve(file)));
      return load.apply(this, args);
    };
  }
}

const prototype = mochaFile && (require.cache[mochaFile]!.exports.prototype as Mocha | undefined);
if (prototype && !prototype.rootHooks) addHooksByHand(prototype);
if (prototype) leaveOutIdleFiles(prototype);
