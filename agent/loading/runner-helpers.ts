/**
 * mocha shares a process with the program, and brings dozens of packages: its helpers. They run unchecked if mocha loaded
 * them before its hook, or if nothing else depends on them. Here it is noticed when the program uses one all the same.
 */
import { existsSync, readFileSync, realpathSync } from 'node:fs';
import Module from 'node:module';
import { basename, sep } from 'node:path';
import { SafeMap, apply, uncurry, withOriginalBuiltIns } from '../platform/builtins';
import { noteLimit } from '../platform/limits';
import { whileMuted } from '../platform/muting';
import { patch } from '../platform/patch';
import { neededBy, packageOf, projectsAround } from './package-graph';

/** A file with none of these words does the same each time that it is loaded, and leaves no trace outside itself. */
const REACHES_OUTSIDE = /\b(?:process|global|globalThis)\b/;

/** By file: it was loaded before the agent, or the agent has spared it, or the program has had to share it with mocha. */
const unchecked = new SafeMap<string, 'earlier' | 'spared' | 'shared'>();
let isRunners: (file: string) => boolean = () => false;

// The program may replace any of these.
const [read, exists] = [readFileSync, existsSync];
const startsWith = uncurry(String.prototype.startsWith);
const quietly = <Result>(work: () => Result): Result => whileMuted(() => withOriginalBuiltIns(work));

export function isSpared(file: string): boolean {
  return unchecked.get(file) === 'spared';
}

function canLoadAgain(file: string): boolean {
  const loaded = require.cache[file]!;
  const isHeldByProgram = Object.values(require.cache).some(
    (holder) => holder?.children?.includes(loaded) && !isRunners(holder.filename ?? ''),
  );
  // An entry with no `paths` is a test's own stand-in.
  return !isHeldByProgram && 'paths' in loaded && exists(file) && !REACHES_OUTSIDE.test(read(file, 'latin1'));
}

/** The program is about to load `file`. It may take a lock from it, so it gets a checked copy where it cannot tell. */
export function noteProgramsUse(file: string): void {
  const why = unchecked.get(file);
  if (!why || why === 'shared' || require.cache[file]?.loaded === false) return;
  quietly(() => {
    if (!require.cache[file] || canLoadAgain(file)) {
      unchecked.delete(file);
      delete require.cache[file];
      return;
    }
    unchecked.set(file, 'shared');
    if (why === 'spared')
      noteLimit(
        `The package ${basename(packageOf(file)!)} ran without being checked, since only mocha declares that it needs it. Add it to your package.json.`,
      );
  });
}

function findRunner(): string | undefined {
  const main = require.main?.filename ?? process.argv[1] ?? '';
  const folder = main.includes('mocha') ? packageOf(realpathSync.native(main)) : undefined;
  return folder && basename(folder) === 'mocha' ? folder : undefined;
}

function watch(runner: string, root: string, isSelected: (file: string) => boolean): void {
  const helpers = neededBy([runner]);
  const earlier = Object.keys(require.cache).filter((file) => helpers.has(packageOf(file)!));
  const projects = earlier.length === 0 ? projectsAround(root) : undefined;
  const programs = projects && neededBy(projects, runner);
  for (const file of earlier) if (packageOf(file) !== runner) unchecked.set(file, 'earlier');
  const inRunner = runner + sep;
  isRunners = (file) => unchecked.has(file) || startsWith(file, inRunner);
  const isOnlyRunners = (folder: string | undefined): boolean =>
    programs !== undefined && folder !== runner && helpers.has(folder!) && !programs.has(folder!);
  patch(
    Module,
    '_resolveFilename',
    (resolve) =>
      function (...args: [string, NodeJS.Module | null | undefined]) {
        const file = apply(resolve, this, args) as string;
        if (!isRunners(args[1]?.filename ?? '')) noteProgramsUse(file);
        else if (!require.cache[file] && quietly(() => isOnlyRunners(packageOf(file)) && !isSelected(file)))
          unchecked.set(file, 'spared');
        return file;
      },
  );
}

export function watchRunnerHelpers(root: string, isSelected: (file: string) => boolean): void {
  try {
    const runner = whileMuted(findRunner);
    if (runner) whileMuted(() => watch(runner, root, isSelected));
  } catch {
    // Without a readable package.json for each package, all that loads from now on is instrumented.
  }
}
