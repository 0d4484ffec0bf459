/** Makes forked processes part of the run. Each leaves word of how it went, so that none fails or goes unchecked in silence. */
import childProcess, { type ChildProcess, type ForkOptions } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { type Membership, RUN_VARIABLE, type SharedRun } from '../../settings/membership';
import { apply, isArray, isObject, stringify, withOriginalBuiltIns } from '../platform/builtins';
import { PRELOAD } from '../platform/launch';
import { noteLimit } from '../platform/limits';
import { patch } from '../platform/patch';

/** These report through the runner's hook, and are killed when they are done. */
const RUNNERS_OWN = /[\\/]node_modules[\\/]mocha[\\/]/;

let hasFailedChild = false;
let hasForked = false;
/** A private folder, with a file for each child that has ended. */
let mailbox: string | undefined;

export function childHasFailed(): boolean {
  return hasFailedChild;
}

export function hasChildren(): boolean {
  return hasForked;
}

/** Without a temporary folder there is still the child's exit code. */
function attempt<Result>(work: () => Result): Result | undefined {
  try {
    return withOriginalBuiltIns(work);
  } catch {
    return undefined;
  }
}

export function leaveWord({ parentsMailbox }: Membership, hasFailed: boolean): void {
  if (parentsMailbox) attempt(() => writeFileSync(join(parentsMailbox, String(process.pid)), String(hasFailed)));
  if (mailbox) attempt(() => rmSync(mailbox!, { recursive: true, force: true }));
}

function environmentFor(given: NodeJS.ProcessEnv, { run, settings, command }: Membership): NodeJS.ProcessEnv {
  const env: NodeJS.ProcessEnv = {};
  for (const name in given) env[name] = given[name];
  for (const name in process.env) if (name.startsWith('SLICE_')) env[name] ??= process.env[name];
  mailbox ??= attempt(() => mkdtempSync(join(tmpdir(), 'slice-agent-')));
  env[RUN_VARIABLE] = stringify({
    id: run,
    root: settings.root,
    report: process.env.SLICE_REPORT,
    parent: process.pid,
    mailbox,
    command,
  } satisfies SharedRun);
  return env;
}

/** Flags of the program's own choosing may lack the preload. Node drops `-e` only from its own list, so that stays as it is. */
function flagsFor({ execArgv, execPath }: ForkOptions): string[] | undefined {
  const flags = execArgv ?? process.execArgv;
  const isOtherNode = Boolean(execPath) && execPath !== process.execPath;
  const evaluates = !execArgv && flags.some((flag) => /^(?:-e|-p|-pe|--eval|--print)\b/.test(flag));
  if (!isArray(flags) || isOtherNode || evaluates || flags.some((flag) => String(flag).includes(__dirname)))
    return execArgv;
  return [`--require=${PRELOAD}`, ...flags];
}

function hear(child: ChildProcess, name: string, { settings }: Membership): void {
  const word = attempt(() => readFileSync(join(mailbox!, String(child.pid)), 'utf8'));
  attempt(() => rmSync(join(mailbox!, String(child.pid)), { force: true }));
  hasFailedChild ||= word === 'true' || (word === undefined && !mailbox && child.exitCode === settings.exitCode);
  if (word !== undefined || (!mailbox && child.signalCode === null)) return;
  noteLimit(
    child.signalCode
      ? `The forked process ${name} was not checked, since ${child.signalCode} ended it before it could report. Let it exit by itself.`
      : `The forked process ${name} was not checked, since it did not load the agent. Add "--require slice-agent" to its flags.`,
  );
}

export function patchFork(membership: Membership): void {
  patch(
    childProcess,
    'fork',
    (fork) =>
      function (...args: unknown[]) {
        const at = isObject(args[1]) && !isArray(args[1]) ? 1 : 2;
        const options = (args[at] ?? {}) as ForkOptions;
        // A child that is given a report of its own is a run of its own.
        const isApart =
          options.env?.SLICE_REPORT !== undefined && options.env.SLICE_REPORT !== process.env.SLICE_REPORT;
        if (isApart || !isObject(options) || isArray(options) || RUNNERS_OWN.test(String(args[0])))
          return apply(fork, this, args);
        args[at] = {
          ...options,
          env: environmentFor(options.env || process.env, membership),
          execArgv: flagsFor(options),
        };
        const child = apply(fork, this, args) as ChildProcess;
        const name = basename(String(args[0]));
        hasForked = true;
        patch(
          child,
          'emit',
          () =>
            function (...given: unknown[]) {
              if (given[0] === 'exit') hear(child, name, membership);
              return apply(Object.getPrototypeOf(child).emit, this, given);
            },
        );
        return child;
      },
  );
}
