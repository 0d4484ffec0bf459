/** Keeps jest's main process, which has no agent, from running the files in which a stress run has nothing to try. */
import { join } from 'node:path';
import { joinRun } from '../../../settings/membership';
import { apply } from '../../platform/builtins';
import { interceptCompile } from '../../platform/node-internals';
import { patch } from '../../platform/patch';

/** Its `runTests` is the documented way in to a runner of test files. */
const RUNNER = /[\\/]node_modules[\\/]jest-runner[\\/]build[\\/]index\.js$/;

function leaveOutIdleFiles(runner: object): void {
  patch(
    runner,
    'runTests',
    (runTests) =>
      function (files: { path: string }[], ...rest: unknown[]) {
        const { orders, root } = joinRun().settings;
        const idle = new Set(orders?.idleFiles?.map((file) => join(root, file)));
        return apply(runTests, this, [files.filter(({ path }) => !idle.has(path)), ...rest]);
      },
  );
}

export function spareJestIdleFiles(): void {
  interceptCompile((source, filename, _format, run) => {
    const result = run(source);
    const runner = RUNNER.test(filename) && (require.cache[filename]?.exports.default?.prototype as object | undefined);
    if (runner && 'runTests' in runner) leaveOutIdleFiles(runner);
    return result;
  });
}
