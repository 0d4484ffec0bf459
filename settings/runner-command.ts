/** The command that runs one test file as this run did, for a finding's replay. */
import { readFileSync } from 'node:fs';

export type Runner = 'jest' | 'vitest' | 'mocha' | 'node';

/** Node's flags, and the runner's arguments. */
export type CommandLine = [flags: readonly string[], args: readonly string[]];

/** vitest writes over its own command line, so the plugin passes that on in this variable. */
export const LAUNCH_VARIABLE = 'SLICE_LAUNCH';

/** Options that choose other tests, wait for changes or write files. The first kind take a value. */
const NOT_REPEATED_WITH_VALUE =
  /^--(?:shard|test-shard|outputFile|changedSince|coverageDirectory|test-reporter-destination|test-reporter)(?:=|$)/;
const NOT_REPEATED =
  /^(?:--(?:test|watch|watchAll|ui|coverage.*|update|updateSnapshot|changed|onlyChanged|parallel|run|experimental-test-coverage)(?:=|$)|-[uo]$)/;
/** A test file's process is handed all of Node's defaults as flags, and only these matter. */
const LOADING_FLAG = /^(?:-[rC]|--(?:require|import|loader|conditions|env-file|experimental-\w+-types))(?:[=-]|$)/;

/** mocha's options that take no value, so that a path after one names tests. */
const MOCHA_SWITCH =
  /^(?:--(?:no-.*|allow-uncaught|async-only|bail|check-leaks|colors?|delay|diff|exit|fail-zero|forbid-\w+|full-trace|inline-diffs|invert|recursive|sort)|-[AbcCiS])$/;

/** Keeps each option and the word after it, which may be its value. Other words name the tests to run. */
function optionsIn(words: readonly string[], switches?: RegExp): string[] {
  const takesNext = (word: string = ''): boolean => /^-[^=]*$/.test(word) && !switches?.test(word);
  const isDropped = (word: string = ''): boolean => NOT_REPEATED.test(word) || NOT_REPEATED_WITH_VALUE.test(word);
  return words.filter((word, i) =>
    word.startsWith('-') ? !isDropped(word) : takesNext(words[i - 1]) && !isDropped(words[i - 1]),
  );
}

function wordsOfParent(): string[] | undefined {
  try {
    return readFileSync(`/proc/${process.ppid}/cmdline`, 'utf8').split('\0').slice(1, -1);
  } catch {
    return undefined;
  }
}

/** Only Linux tells a runner's child what its parent was given. */
function commandLineOf(runner: Runner, isChild: boolean, flags: readonly string[]): CommandLine {
  if (runner === 'vitest') return JSON.parse(process.env[LAUNCH_VARIABLE] ?? '[[], []]') as CommandLine;
  if (!isChild) return [flags, runner === 'node' ? [] : process.argv.slice(2)];
  const words = wordsOfParent() ?? [];
  if (runner === 'node') {
    const own = flags.filter((flag, i) => LOADING_FLAG.test(flag.startsWith('-') ? flag : (flags[i - 1] ?? '')));
    return [words.includes('--test') ? words : own, []];
  }
  const script = words.findIndex((word) => new RegExp(`${runner}(?:\\.js)?$`).test(word));
  return script < 0 ? [[], []] : [words.slice(0, script), words.slice(script + 1)];
}

/** The test file goes at its end. `flags` are this process's own. */
export function runnerCommand(runner: Runner, isChild: boolean, flags: readonly string[]): string[] {
  const [allFlags, allArgs] = commandLineOf(runner, isChild, flags);
  const nodeFlags = optionsIn(allFlags);
  const args = optionsIn(allArgs, runner === 'mocha' ? MOCHA_SWITCH : undefined);
  if (runner === 'node') return ['node', ...nodeFlags, '--test'];
  const start = nodeFlags.length > 0 ? ['node', ...nodeFlags, SCRIPTS[runner]] : ['npx', runner];
  // An option that takes a list would swallow the file, so one that takes nothing comes last.
  return [
    ...start,
    ...(runner === 'vitest' ? ['run'] : []),
    ...args,
    ...(runner === 'jest' && args.length > 0 ? ['--no-watchman'] : []),
  ];
}

const SCRIPTS = {
  jest: 'node_modules/jest/bin/jest.js',
  vitest: 'node_modules/vitest/vitest.mjs',
  mocha: 'node_modules/mocha/bin/mocha.js',
};
