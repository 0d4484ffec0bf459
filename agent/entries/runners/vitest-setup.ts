/** The setup file that the Vite plugin adds. It runs before each test file. */
import { createRequire } from 'node:module';
import { runInThisContext } from 'node:vm';
import * as vitest from 'vitest';
import type * as Agent from '../install';

if (runInThisContext('globalThis') !== globalThis)
  throw new Error(
    "slice-agent: vitest's vmThreads and vmForks pools are not supported. Use the forks or threads pool.",
  );
const { installForTests } = createRequire(import.meta.url)('./agent.js') as typeof Agent;
const tests = installForTests({ runner: 'vitest' });
const ids = new WeakMap<object, number>();

function nameOf(task: vitest.RunnerTask): string {
  const names: string[] = [];
  for (let part: vitest.RunnerTask | undefined = task; part && part !== task.file; part = part.suite)
    names.unshift(part.name);
  return names.join(' > ');
}

function begin(task: vitest.RunnerTask): number {
  if (task.concurrent && task.type === 'test') tests.watchPoll(task.context.expect, 'poll');
  ids.set(task, tests.begin(nameOf(task), task.file.filepath, (task as { timeout?: number }).timeout));
  return ids.get(task)!;
}

/** Releases differ in which argument of a hook is the suite. */
function testsIn(given: readonly unknown[]): vitest.RunnerTask[] {
  const under = (task: vitest.RunnerTask): vitest.RunnerTask[] =>
    'tasks' in task ? task.tasks.flatMap(under) : [task];
  return under(given.findLast((argument) => argument) as vitest.RunnerTask);
}

for (const name of ['waitFor', 'waitUntil']) tests.watchPoll(vitest.vi, name);
tests.watchPoll(vitest.expect, 'poll');
// Older releases cannot wrap a test, and so cannot tell concurrent ones apart.
if (typeof vitest.aroundEach === 'function') vitest.aroundEach((runTest, { task }) => tests.run(begin(task), runTest));
else vitest.beforeEach(({ task }) => void begin(task));
vitest.afterEach(({ task }) => tests.end(ids.get(task)!));
const file = vitest.expect.getState().testPath ?? '';
// vitest reads a hook's parameters to find its fixtures, so these declare none.
/* eslint-disable prefer-rest-params */
vitest.beforeAll(function () {
  for (const task of testsIn([...arguments]))
    if (task.mode === 'run' && tests.skips(nameOf(task), file)) task.mode = 'skip';
});
vitest.afterAll(function () {
  for (const task of testsIn([...arguments])) {
    const { state, duration = 0, errors = ['failed'] } = task.result ?? {};
    if (ids.has(task)) tests.noteResult(nameOf(task), file, duration, state === 'fail' ? errors : []);
  }
  tests.endFile(file);
});
