/** Has the report written, and the exit code set, however the process ends. */
import { subscribe } from 'node:diagnostics_channel';
import { isMainThread } from 'node:worker_threads';
import type { Membership } from '../../settings/membership';
import { restoreCoverage } from '../loading/coverage';
import { isLauncher } from '../loading/runner-code';
import { interceptExit } from '../platform/node-internals';
import { armSignals, reportOnSignals } from '../platform/signals';
import type { MonitorLink } from '../transport/link';
import { ring } from '../transport/ring';
import { childHasFailed, leaveWord, patchFork } from './forks';

export function reportAtEnd(link: MonitorLink, membership: Membership, isUnderRunner: boolean): void {
  let hasFailed: boolean | undefined;
  const finish = (): boolean => {
    if (hasFailed !== undefined) return hasFailed;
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
