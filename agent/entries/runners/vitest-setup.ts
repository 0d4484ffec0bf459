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

function begin(task: vitest.RunnerTask): number {
  const names: string[] = [];
  for (let part: vitest.RunnerTask | undefined = task; part && part !== task.file; part = part.suite)
    names.unshift(part.name);
  if (task.concurrent && task.type === 'test') tests.watchPoll(task.context.expect, 'poll');
  ids.set(task, tests.begin(names.join(' > '), task.file.filepath));
  return ids.get(task)!;
}

for (const name of ['waitFor', 'waitUntil']) tests.watchPoll(vitest.vi, name);
tests.watchPoll(vitest.expect, 'poll');
// Older releases cannot wrap a test, and so cannot tell concurrent ones apart.
if (typeof vitest.aroundEach === 'function') vitest.aroundEach((runTest, { task }) => tests.run(begin(task), runTest));
else vitest.beforeEach(({ task }) => void begin(task));
vitest.afterEach(({ task }) => tests.end(ids.get(task)!));
const file = vitest.expect.getState().testPath ?? '';
vitest.afterAll(() => tests.endFile(file));
