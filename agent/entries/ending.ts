/** Has the report written, and the exit code set, however the process ends. */
import { subscribe } from 'node:diagnostics_channel';
import { isMainThread } from 'node:worker_threads';
import { DEFAULT_EXCLUDE } from '../../instrument/selection';
import type { Membership } from '../../settings/membership';
import { LAUNCH_VARIABLE } from '../../settings/runner-command';
import { CONFIG_FILE } from '../../settings/settings';
import { restoreCoverage } from '../loading/coverage';
import { isLauncher } from '../loading/runner-code';
import { withOriginalBuiltIns } from '../platform/builtins';
import { noteLimit } from '../platform/limits';
import { interceptExit } from '../platform/node-internals';
import { armSignals, reportOnSignals } from '../platform/signals';
import { hasEnteredCall } from '../recorder/frames';
import { publishRanges } from '../recorder/ranges';
import { isThreaded } from '../recorder/threaded';
import type { MonitorLink } from '../transport/link';
import { ring } from '../transport/ring';
import { childHasFailed, hasChildren, leaveWord, patchFork } from './forks';
import type { Tests } from './runners/tests';

/** jest and vitest load the tests themselves, out of the preload's sight. */
function noteUnhookedRunner(): void {
  const { JEST_WORKER_ID, VITEST, VITEST_WORKER_ID, [LAUNCH_VARIABLE]: byPlugin } = process.env;
  if (!isLauncher(process.argv[1] ?? '')) return;
  if (JEST_WORKER_ID && /jest/.test(process.argv[1]))
    noteLimit("The tests that jest ran were not checked. Add 'slice-agent/jest' to its setupFilesAfterEnv.");
  if (VITEST && !VITEST_WORKER_ID && !byPlugin && /vitest/.test(process.argv[1]))
    noteLimit(
      "The tests that vitest ran were not checked. Add the plugin of 'slice-agent/vitest' to its configuration.",
    );
}

function noteIdleSelection({ settings: { include, exclude }, isFirst }: Membership): void {
  const isStandard = `${include} ${exclude}` === `** ${DEFAULT_EXCLUDE}`;
  if (isStandard || !isFirst || hasEnteredCall || isThreaded || hasChildren() || isLauncher(process.argv[1] ?? ''))
    return;
  noteLimit(
    `No file that ran is selected by "include" and "exclude", so no task was checked. Mend them in ${CONFIG_FILE}.`,
  );
}

export function reportAtEnd(link: MonitorLink, membership: Membership, tests: Tests, isUnderRunner: boolean): void {
  let hasFailed: boolean | undefined;
  const finish = (): boolean => {
    if (hasFailed !== undefined) return hasFailed;
    if (tests.launcher.length === 0) {
      withOriginalBuiltIns(noteUnhookedRunner);
      withOriginalBuiltIns(() => noteIdleSelection(membership));
    }
    publishRanges();
    hasFailed = link.end()?.failure !== undefined || childHasFailed();
    if (isMainThread) leaveWord(membership, hasFailed);
    if (isMainThread) restoreCoverage(ring.arena.familyOf(0).length - 1);
    return hasFailed;
  };
  interceptExit((code) => (finish() && code === 0 ? membership.settings.exitCode : code));
  // A runner's own processes report through its hook.
  if (isUnderRunner || !isLauncher(process.argv[1] ?? '')) patchFork(membership);
  if (isMainThread) reportOnSignals(finish);
  subscribe('net.server.socket', armSignals);
  subscribe('http.server.request.start', armSignals);
}
