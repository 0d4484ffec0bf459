/** What `include` and `exclude` select. They are read as people type them, much as in a .gitignore file. */
import { type Dirent, readdirSync } from 'node:fs';
import { isAbsolute, join, relative, sep } from 'node:path';
import type Picomatch from 'picomatch';

export interface Selection {
  include: string[];
  exclude: string[];
  root: string;
}

type Matcher = (path: string) => boolean;

export const DEFAULT_EXCLUDE = '**/node_modules/**';
const MOST_ENTRIES_SEARCHED = 20_000;

function picomatch(): typeof Picomatch {
  return require('picomatch') as typeof Picomatch;
}

function isNegation(glob: string): boolean {
  return glob[0] === '!' && glob[1] !== '(';
}

function pathFrom(root: string, file: string): string {
  return relative(root, file).replaceAll(sep, '/');
}

/** With forward slashes and relative to the root. A name with no slash is looked for at any depth. */
function normalised(typed: string, root: string): string {
  // A backslash before a bracket is an escape, as in `app/\(shop\)`.
  const glob = typed.replace(/\\(?![()[\]{}!+@])/g, '/');
  const path = (isAbsolute(glob) ? pathFrom(root, glob) : glob).replace(/^(?:\.\/)+|\/+$/g, '');
  if (path === '' || path === '.') return '**';
  return /\/./.test(glob) ? path : `**/${path}`;
}

function matcherOfOne(typed: string, root: string): Matcher {
  // The defaults need no glob library, which keeps it out of start-up.
  if (typed === '**') return () => true;
  if (typed === DEFAULT_EXCLUDE) return (path) => /(?:^|\/)node_modules\//.test(path);
  const glob = normalised(typed, root);
  const matches = picomatch()([glob, `${glob}/**`], { dot: true });
  // No wildcard matches "..", so a file above the root is matched by what follows that.
  return (path) => matches(path) || matches(path.replace(/^(?:\.\.\/)+/, ''));
}

/** The last pattern that matches decides. A list that starts with a negation takes away from `standard`. */
function matcherOf(globs: readonly string[], standard: string, root: string): Matcher {
  const all = globs.length > 0 && isNegation(globs[0]) ? [standard, ...globs] : globs;
  const rules = all.map((glob) => ({
    isKept: !isNegation(glob),
    matches: matcherOfOne(isNegation(glob) ? glob.slice(1) : glob, root),
  }));
  return (path) => rules.findLast(({ matches }) => matches(path))?.isKept ?? false;
}

/** Takes a file that runs and, if it was compiled, one of its original sources. Either name can select it or leave it out. */
export function selectorFor({ include, exclude, root }: Selection): (...files: string[]) => boolean {
  const isIncluded = matcherOf(include, '**', root);
  const isExcluded = matcherOf(exclude, DEFAULT_EXCLUDE, root);
  return (...files) => {
    const paths = files.map((file) => pathFrom(root, file));
    return paths.some(isIncluded) && !paths.some(isExcluded);
  };
}

function entriesOf(folder: string): Dirent[] {
  try {
    return readdirSync(folder, { withFileTypes: true });
  } catch {
    return [];
  }
}

function matchesSomeFile(typed: string, root: string): boolean {
  const matches = matcherOfOne(typed, root);
  const { base } = picomatch().scan(normalised(typed, root));
  // The base may be the file itself.
  const folders = [join(root, base), ...(base === '' ? [] : [join(root, base, '..')])];
  let searched = 0;
  for (const folder of folders) {
    for (const entry of entriesOf(folder)) {
      const path = join(folder, entry.name);
      if (++searched > MOST_ENTRIES_SEARCHED || (!entry.isDirectory() && matches(pathFrom(root, path)))) return true;
      const isSkipped = entry.name === '.git' || (entry.name === 'node_modules' && !typed.includes(entry.name));
      if (entry.isDirectory() && !isSkipped) folders.push(path);
    }
  }
  return false;
}

/** The patterns of `include` that match no file on the disk. */
export function idlePatterns({ include, root }: Selection): string[] {
  return include.filter((glob) => glob !== '**' && !isNegation(glob) && !matchesSomeFile(glob, root));
}
