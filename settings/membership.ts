/** The processes of one run find each other through the environment, so that they add to one report. */
import { readFileSync } from 'node:fs';
import { relative } from 'node:path';
import { type Settings, loadSettings } from './settings';

export const RUN_VARIABLE = 'SLICE_RUN';

export interface SharedRun {
  id: string;
  root: string;
  report: string | undefined;
  /** Set for a forked process: who forked it, where to leave word for that, and the command that began the run. */
  parent?: number;
  mailbox?: string;
  command?: string[];
}

export interface Membership {
  settings: Settings;
  run: string;
  /** False if another process of the run began it. */
  isFirst: boolean;
  /** Where the process that forked this one is waiting to hear how it went. */
  parentsMailbox: string | undefined;
  /** What to run for a replay. */
  command: string[];
}

function inherited(): SharedRun | undefined {
  try {
    const run = JSON.parse(process.env[RUN_VARIABLE] ?? '') as SharedRun;
    // A child that is given a report of its own is a run of its own.
    return typeof run.id === 'string' && typeof run.root === 'string' && run.report === process.env.SLICE_REPORT
      ? run
      : undefined;
  } catch {
    return undefined;
  }
}

/** A name for a process that its children can work out too. Ids are reused, so the start time is added where it can be had. */
export function nameOfProcess(pid: number): string {
  try {
    const started = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ').at(-1)!.split(' ')[19];
    return `${pid}-${started}-${readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').slice(0, 8)}`;
  } catch {
    return `${pid}-${new Date().toISOString().slice(0, 10)}`;
  }
}

export function joinRun(name?: string, root: string = process.cwd()): Membership {
  const run = inherited();
  const settings = loadSettings(run?.root ?? root);
  const id = run?.id ?? name ?? `${process.pid}-${Date.now()}`;
  if (!run && (settings.report || settings.trace))
    process.env[RUN_VARIABLE] = JSON.stringify({ id, root, report: process.env.SLICE_REPORT } satisfies SharedRun);
  const isAwaited = run?.parent === process.ppid;
  const own = [
    'node',
    ...process.execArgv,
    ...process.argv.slice(1).map((argument, i) => (i === 0 ? relative('', argument) || '.' : argument)),
  ];
  return {
    settings,
    run: id,
    isFirst: !run && name === undefined,
    parentsMailbox: isAwaited ? run.mailbox : undefined,
    command: (isAwaited && run.command) || own,
  };
}
