/** Calls of functions in selected files, linked to their callers across awaits and callbacks. */
import { type Site, SiteFlag } from '../../vocabulary/sites';
import type { FrameMode } from '../../vocabulary/tasks';

export interface Call {
  caller: Call | undefined;
  callSite: number;
  /** The call that created the function, if that is a callback. */
  enclosing: Call | undefined;
  mode: FrameMode;
  /** It is inside `ignore(fn)`. */
  isQuiet: boolean;
  /** It is inside `atomic(fn)`. */
  isDeclared: boolean;
  test: number;
  /** The number of the turn in which it began. */
  turn: number;
  /** A hash of its arguments, if it waits and they are all plain values. */
  given: number;
  /** For `shared-call.ts` alone. */
  rank: number;
}

/** One call that an access was made under, and the place in that call's own code. */
export interface Level {
  call: Call;
  site: Site;
}

/** Whether `call` is `owner`, or is of a callback that `owner` created. */
export function isWithin(call: Call, owner: Call): boolean {
  for (let scope: Call | undefined = call; scope; scope = scope.enclosing) if (scope === owner) return true;
  return false;
}

const packages = new Map<string, string>();

function packageOf({ file }: Site): string {
  if (!file.includes('node_modules/')) return '';
  if (!packages.has(file)) packages.set(file, /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(file)?.[0] ?? '');
  return packages.get(file)!;
}

/** Whether the author of the code at `level` can know what an access at `site` does, as they cannot of another package's insides. */
export function isVisibleFrom(site: Site, level: Site): boolean {
  return (site.flags & SiteFlag.Selected) !== 0 && (site.unit === level.unit || packageOf(site) === packageOf(level));
}
