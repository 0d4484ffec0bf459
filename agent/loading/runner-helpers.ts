/**
 * mocha shares a process with the program, and brings dozens of packages: its helpers. They run unchecked if mocha loaded
 * them before its hook, or if nothing else names them. Here it is noticed when the program uses one all the same.
 * It cannot be given a checked copy, whose classes and state would differ from the first one's.
 */
import { realpathSync } from 'node:fs';
import Module from 'node:module';
import { basename, sep } from 'node:path';
import { SafeMap, apply, uncurry, withOriginalBuiltIns } from '../platform/builtins';
import { noteLimit } from '../platform/limits';
import { whileMuted } from '../platform/muting';
import { patch } from '../platform/patch';
import { neededBy, packageOf, projectsAround } from './package-graph';
import { quotedNames } from './quoted-names';

/** By file: whether it was loaded before the agent, or the agent has spared it. */
const unchecked = new SafeMap<string, 'earlier' | 'spared'>();
/** The packages with an earlier file that the program uses. */
const usedEarlier = new SafeMap<string, true>();

const startsWith = uncurry(String.prototype.startsWith);
const quietly = <Result>(work: () => Result): Result => whileMuted(() => withOriginalBuiltIns(work));
const nameOf = (file: string): string => quietly(() => packageOf(file)!.split(`node_modules${sep}`).at(-1)!);

export function isSpared(file: string): boolean {
  return unchecked.get(file) === 'spared';
}

export function noteProgramsUse(file: string): void {
  const why = unchecked.get(file);
  if (why === 'earlier') usedEarlier.set(nameOf(file), true);
  if (why !== 'spared') return;
  if (!require.cache[file]) unchecked.delete(file);
  else if (require.cache[file].loaded)
    noteLimit(
      `The package ${nameOf(file)} ran without being checked, since only mocha declares that it needs it. Add it to your package.json.`,
    );
}

/** For a run with a finding. Most programs share a package such as debug with mocha, which a clean run need not hear of. */
export function noteUnseenLocks(): void {
  usedEarlier.forEach((_, name) =>
    noteLimit(
      `mocha loaded the package ${name} before its hook, so a lock in that would not be seen. To check it, add "--node-option require=slice-agent".`,
    ),
  );
}

function findRunner(): string | undefined {
  const main = process.argv[1] ?? '';
  const folder = main.includes('mocha') ? packageOf(realpathSync.native(main)) : undefined;
  return folder && basename(folder) === 'mocha' ? folder : undefined;
}

/** The main file is the runner's, but once it has run, whoever asks in its name is using `require.main`. */
function isProgram(asker: string, runner: string): boolean {
  const main = process.mainModule;
  return (asker === main?.filename && main.loaded) || (!unchecked.has(asker) && !startsWith(asker, runner + sep));
}

function watchResolving(runner: string, canSpare: (file: string) => boolean): void {
  patch(
    Module,
    '_resolveFilename',
    (resolve) =>
      function (...args: [string, NodeJS.Module | null | undefined]) {
        const file = apply(resolve, this, args) as string;
        if (isProgram(args[1]?.filename ?? '', runner)) noteProgramsUse(file);
        else if (!require.cache[file] && quietly(() => canSpare(file))) unchecked.set(file, 'spared');
        return file;
      },
  );
}

/** The packages that the program declares or its code names, and all that they need. Returns nothing if that is not known. */
function programsPackages(root: string, runner: string, helpers: Set<string>): Set<string> | undefined {
  const projects = projectsAround(root);
  const names = projects && quotedNames(projects[0]);
  return names && neededBy([...projects, ...[...helpers].filter((helper) => names.has(basename(helper)))], runner);
}

/** Call it muted. `isHook` is set if the runner has begun already. */
export function watchRunnerHelpers(root: string, isSelected: (file: string) => boolean, isHook: boolean): void {
  try {
    const runner = findRunner();
    if (!runner) return;
    const helpers = neededBy([runner]);
    helpers.delete(runner);
    const isHelper = (file: string): boolean => helpers.has(packageOf(file)!);
    if (isHook) for (const file of Object.keys(require.cache).filter(isHelper)) unchecked.set(file, 'earlier');
    const programs = isHook ? undefined : programsPackages(root, runner, helpers);
    watchResolving(runner, (file) => programs?.has(packageOf(file)!) === false && isHelper(file) && !isSelected(file));
  } catch {
    // If a package.json or a source cannot be read, all that loads from now on is instrumented.
  }
}
