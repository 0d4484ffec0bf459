/** The options that this thread was started with, kept since the program may change its copies of them. */
import { createRequire } from 'node:module';
import { join, sep } from 'node:path';
import { pathToFileURL } from 'node:url';

export const PRELOAD = join(__dirname, 'preload.js');

const LOADING_FLAG = /^(-r|--require|--import)(?:=(.*))?$/;
const LOADING_OPTION = /(^|\s)(-r|--require|--import)([\s=]+)("[^"]*"|\S+)/g;

/** As the user typed them. */
export const typedFlags: readonly string[] = [...process.execArgv];
export const typedNodeOptions = process.env.NODE_OPTIONS;
/** With our own entries as absolute paths. */
export let launchFlags = typedFlags;
export let launchNodeOptions = typedNodeOptions;

/** For a process or a thread of the agent's own. */
export function bareEnvironment(): NodeJS.ProcessEnv {
  return { ...process.env, NODE_OPTIONS: '', NODE_V8_COVERAGE: '' };
}

function absoluteIfOurs(flag: string, specifier: string): string {
  try {
    const file = createRequire(join(process.cwd(), sep)).resolve(specifier);
    if (file.startsWith(__dirname + sep)) return flag === '--import' ? pathToFileURL(file).href : file;
  } catch {
    // It is not ours, and is Node's to judge.
  }
  return specifier;
}

/** A child inherits `--require slice-agent`, and has to find it from whichever folder it starts in. */
export function anchorPreload(): void {
  const { execArgv, env } = process;
  execArgv.forEach((word, i) => {
    const [, flag, value] = LOADING_FLAG.exec(word) ?? [];
    if (flag && value !== undefined) execArgv[i] = `${flag}=${absoluteIfOurs(flag, value)}`;
    else if (flag && i + 1 < execArgv.length) execArgv[i + 1] = absoluteIfOurs(flag, execArgv[i + 1]);
  });
  if (env.NODE_OPTIONS) {
    env.NODE_OPTIONS = env.NODE_OPTIONS.replace(LOADING_OPTION, (whole, before, flag, between, given: string) => {
      const specifier = given.replace(/^"|"$/g, '');
      const absolute = absoluteIfOurs(flag, specifier);
      return absolute === specifier ? whole : `${before}${flag}${between}${JSON.stringify(absolute)}`;
    });
  }
  launchFlags = [...execArgv];
  launchNodeOptions = env.NODE_OPTIONS;
}

export function setNodeOptions(value: string | undefined): void {
  if (value === undefined) delete process.env.NODE_OPTIONS;
  else process.env.NODE_OPTIONS = value;
}

/** Takes the preload that the agent put in front of a child's flags out of the program's sight. */
export function hideAddedPreload(): void {
  if (process.execArgv[0] === `--require=${PRELOAD}`) process.execArgv.shift();
}
