/** Makes forked processes part of the run. Each leaves word of how it went, so that none fails or goes unchecked in silence. */
import childProcess, { type ChildProcess } from 'node:child_process';
import { basename } from 'node:path';
import { unitOf } from '../../instrument/unit';
import { type Membership, RUN_VARIABLE, type SharedRun } from '../../settings/membership';
import { Cache } from '../../storage/cache';
import { apply, isArray, isObject, stringify, withOriginalBuiltIns } from '../platform/builtins';
import { noteLimit } from '../platform/limits';
import { patch } from '../platform/patch';

let hasFailedChild = false;

export function childHasFailed(): boolean {
  return hasFailedChild;
}

export function leaveWord({ run, isAwaited }: Membership, hasFailed: boolean): void {
  if (isAwaited) withOriginalBuiltIns(() => new Cache().keep(unitOf(run, process.pid), stringify(hasFailed)));
}

function environmentFor(given: NodeJS.ProcessEnv, { run, settings, command }: Membership): NodeJS.ProcessEnv {
  const env: NodeJS.ProcessEnv = {};
  for (const name in given) env[name] = given[name];
  for (const name in process.env) if (name.startsWith('SLICE_')) env[name] ??= process.env[name];
  env[RUN_VARIABLE] = stringify({
    id: run,
    root: settings.root,
    report: process.env.SLICE_REPORT,
    parent: process.pid,
    command,
  } satisfies SharedRun);
  return env;
}

function hear(child: ChildProcess, name: string, run: string): void {
  const word = new Cache().take(unitOf(run, child.pid));
  hasFailedChild ||= word === 'true';
  if (word !== undefined) return;
  noteLimit(
    `A forked process (${name}) was not checked: ${child.signalCode ? `${child.signalCode} ended it before it could report` : 'it did not load the agent, or has no cache to report through'}.`,
  );
}

export function patchFork(membership: Membership): void {
  patch(
    childProcess,
    'fork',
    (fork) =>
      function (...args: unknown[]) {
        const at = isObject(args[1]) && !isArray(args[1]) ? 1 : 2;
        const options = (args[at] ?? {}) as { env?: NodeJS.ProcessEnv };
        // A child that is given a report of its own is a run of its own.
        const isApart =
          options.env?.SLICE_REPORT !== undefined && options.env.SLICE_REPORT !== process.env.SLICE_REPORT;
        if (isApart || !isObject(options) || isArray(options)) return apply(fork, this, args);
        args[at] = { ...options, env: environmentFor(options.env || process.env, membership) };
        const child = apply(fork, this, args) as ChildProcess;
        const name = basename(String(args[0]));
        patch(
          child,
          'emit',
          () =>
            function (...given: unknown[]) {
              if (given[0] === 'exit') withOriginalBuiltIns(() => hear(child, name, membership.run));
              return apply(Object.getPrototypeOf(child).emit, this, given);
            },
        );
        return child;
      },
  );
}
