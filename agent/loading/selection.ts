import { relative, sep } from 'node:path';
import { DEFAULT_EXCLUDE, type Settings } from '../../settings/settings';

type Matcher = (path: string) => boolean;

function matcherOf(globs: readonly string[]): Matcher {
  // The defaults need no glob library, which keeps it out of start-up.
  if (globs.length === 0) return () => false;
  if (globs.length === 1 && globs[0] === '**') return () => true;
  if (globs.length === 1 && globs[0] === DEFAULT_EXCLUDE) return (path) => /(?:^|\/)node_modules\//.test(path);
  const matches = (require('picomatch') as typeof import('picomatch'))(
    globs.map((glob) => glob.replace(/^\.\//, '')),
    { dot: true },
  );
  // No glob matches "..", so a file above the working directory is matched by what follows that.
  return (path) => matches(path) || matches(path.replace(/^(?:\.\.\/)+/, ''));
}

/** Whether `include` and `exclude` select a file. */
export function selectorFor({ include, exclude, root }: Settings): (filename: string) => boolean {
  const isIncluded = matcherOf(include);
  const isExcluded = matcherOf(exclude);
  return (filename) => {
    const path = relative(root, filename).replaceAll(sep, '/');
    return isIncluded(path) && !isExcluded(path);
  };
}
