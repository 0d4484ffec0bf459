/** `node --require slice-agent/node-test --test` */
import { AsyncResource } from 'node:async_hooks';
import type * as NodeTest from 'node:test';
import { isMainThread } from 'node:worker_threads';
import type * as Agent from '../install';

/** Set in a test file's process, so that the processes which it forks are not taken for test files. */
const INSIDE = 'SLICE_INSIDE_TEST';

const SKIPPED = -1;

type NodeTestResource = AsyncResource & { signal?: object; timeout?: number | null };

function skip(context: NodeTest.TestContext, done?: () => void): void {
  context.skip();
  done?.();
}

function checkEachTest(agent: typeof Agent): void {
  const tests = agent.installForTests({ runner: 'node' });
  const { after, afterEach, beforeEach } = require('node:test') as typeof NodeTest;
  const file = process.argv[1] ?? '';
  if (process.env.NODE_TEST_CONTEXT && tests.skipsFile(file)) process.exit(0);
  const ids = new WeakMap<object, number>();
  const starts = new WeakMap<object, number>();
  const nameOf = (context: object): string =>
    (context as NodeTest.TestContext).fullName ?? (context as NodeTest.TestContext).name;
  beforeEach((context) => {
    if (tests.skips(nameOf(context), file)) return void ids.set(context.signal, SKIPPED);
    starts.set(context.signal, performance.now());
    ids.set(context.signal, tests.begin(nameOf(context), file));
  });
  beforeEach((context) => tests.watchPoll(Object.getPrototypeOf(context), 'waitFor'));
  afterEach((context) => {
    const { signal, error } = context as { signal: object; error?: Error | null };
    if (!starts.has(signal)) return;
    tests.noteResult(
      nameOf(context),
      file,
      performance.now() - starts.get(signal)!,
      error ? [error.cause ?? error] : [],
    );
    tests.end(ids.get(signal)!);
  });
  after(() => tests.endFile(file));
  // Each test is an AsyncResource with the signal of its context, and its function runs in that scope.
  const { runInAsyncScope } = AsyncResource.prototype;
  AsyncResource.prototype.runInAsyncScope = function (this: NodeTestResource, fn, self, ...args) {
    const test = this.constructor.name === 'Test' && this.signal ? ids.get(this.signal) : undefined;
    if (test === SKIPPED) return skip(...(args as Parameters<typeof skip>)) as never;
    if (test) tests.limit(test, this.timeout);
    return Reflect.apply(runInAsyncScope, this, [
      test ? () => tests.run(test, () => Reflect.apply(fn, self, args)) : fn,
      self,
      ...args,
    ]);
  };
}

const flags = process.execArgv.join(' ');
const onlyLaunches =
  /(?:^| )--test(?: |$)/.test(flags) && !process.env.NODE_TEST_CONTEXT && !/-test-isolation[= ]none/.test(flags);
const isTestFile = isMainThread && !process.env[INSIDE];

if (!onlyLaunches) {
  const agent = require(`${__dirname}/agent.js`) as typeof Agent;
  process.env[INSIDE] = '1';
  if (isTestFile) checkEachTest(agent);
  else agent.install();
}
