/** What the plugin knows about a place in the source. */

/** Recordings hold these numbers, so none is given a second meaning: 128 and 32768 are taken. */
export enum SiteFlag {
  None = 0,
  /** The value read decides a branch. */
  Guard = 1,
  /** Part of a counter or a log: its value goes nowhere but back into its own target. */
  Inert = 2,
  /** The value reaches what the function returns or passes to its callback. */
  Result = 4,
  /** Another site depends on it, so it can open a window. */
  Source = 8,
  /** In a file that `include` and `exclude` select. */
  Selected = 16,
  /** Removes the property. */
  Deletes = 32,
  /** The branch that it decides compares it with constants alone, so every thread would go the same way. */
  Uniform = 64,
  /** The entry is chosen by a key: a map's, a set's or a computed property. */
  Keyed = 256,
  /** It stores something computed from what was there, as `+=` and `Atomics.add` do. */
  Derived = 512,
  /** The branch that it decides tests it for equality with something that is no constant. */
  Matched = 1024,
  /** An `Atomics` call in a function that spins or waits until it succeeds. */
  Retries = 2048,
  /** A call in the test of a loop. */
  Repeated = 4096,
  /** The value is asserted, is compared for a function's result, or decides a throw or a wait. The callers rely on it too. */
  Judged = 8192,
  /** The value is only printed. It orders nothing, but it can be the wrong one. */
  Printed = 16384,
  /** A property of the value is taken or it is called, with no check, which throws if there is no value. */
  Dereferenced = 65536,
  /** What it stores or passes comes from a parameter. */
  FromParameter = 131072,
  /** A branch on a parameter decides whether it runs. */
  DecidedByParameter = 262144,
  /** What it stores or passes is the result of a wait: an `await`, or a callback's argument. */
  FromWait = 524288,
  /** It is in a function, or is a call, whose name says that something is being shut down. */
  Teardown = 1048576,
  /** The value is given to such a call, or decides that one is made. */
  Released = 2097152,
  /**
   * The value goes back into the same element or lock, picks no element, and is passed on to nothing else. On an
   * `Atomics.store`: it stores a constant, and is all that its branch does.
   */
  Contained = 1 << 22,
  /** An `Atomics` call whose result is thrown away. */
  Unused = 1 << 23,
  /** An `Atomics` call that keeps the thread there, with all its locks, until the cell changes. */
  Stalls = 1 << 24,
  /** Its function can wait on this cell with no time-out, or with one that ends in an error. */
  Sleeps = 1 << 25,
  /** A wait with no time-out. */
  Endless = 1 << 26,
  /** Its function is known to wait while this place is 0: by itself, or for a plain read in a function that it calls. */
  WaitsOnZero = 1 << 27,
  /** A load in a loop that ends only on one exact value. Without `Retries`, the thread does other work meanwhile. */
  AwaitsEqual = 1 << 28,
  /** An `Atomics.add` whose result is the value that such a loop then waits for. */
  DrawsTicket = 1 << 29,
  /** A notify of one waiter. */
  WakesOne = 1 << 30,
}

/** More of the same, since the flags fill their word. */
export enum SiteTrait {
  /** The branch that it decides leads to a throw, or to the return of a value. */
  Answers = 1,
  /** The value is, or is part of, what its function returns. */
  Returned = 2,
  /** A call whose failure its function catches. */
  Caught = 4,
  /** It is in a WebAssembly module. */
  Compiled = 8,
  /** The module has lines, and this is on none of the program's own. */
  Library = 16,
  /** The module's plain accesses are not recorded. */
  Unwatched = 32,
  /**
   * The parameters of `FromParameter` are not its function's own, but those of the function that made it. Each
   * higher bit, of `CAPTURED_BITS` in all, stands for the next function further out.
   */
  Captured = 64,
}

export const CAPTURED_BITS = 4;

export type SiteKind = 'read' | 'write' | 'call';

export interface SourceLine {
  file: string;
  line: number;
}

export interface Place {
  file: string;
  line: number;
  column: number;
  /** The enclosing function. */
  name: string;
}

export interface Site extends Place {
  kind: SiteKind;
  flags: number;
  traits?: number;
  /** The program's own words for the target. */
  text: string;
  /** In minified code, the same with the original names. */
  label?: string;
  /** Tells apart sites with the same text in functions of the same name. */
  occurrence: number;
  /** The table that holds it, and its index there. */
  unit: string;
  index: number;
  /** Indices of the sites whose values reach it, and of those that decide whether it runs. */
  value: readonly number[];
  control: readonly number[];
  /** Set when the site stands for one chain of calls to it. */
  caller?: Site;
}

export const UNKNOWN_SITE: Site = {
  file: '',
  line: 0,
  column: 0,
  name: '',
  kind: 'call',
  flags: 0,
  text: '',
  occurrence: 0,
  unit: '',
  index: 0,
  value: [],
  control: [],
};

/** The site and its callers, nearest first. */
export function chainOf(site: Site): Site[] {
  return site.caller ? [site, ...chainOf(site.caller)] : [site];
}

export function dependsByValue(sink: Site, source: Site): boolean {
  return sink.unit === source.unit && sink.value.includes(source.index);
}

export function dependsByBranch(sink: Site, source: Site): boolean {
  return sink.unit === source.unit && sink.control.includes(source.index);
}

export function placeOf({ file, line, column, name }: Site): Place {
  return { file, line, column, name };
}

/** With forward slashes on every system, so that ids and baselines travel between them. */
export function relativePath(root: string, file: string): string {
  const from = root.split(/[\\/]/).filter((part, i) => part !== '' || i === 0);
  const to = file.split(/[\\/]/);
  if (file === '' || from[0] !== to[0]) return to.join('/');
  let shared = 0;
  while (shared < from.length && from[shared] === to[shared]) shared++;
  return [...from.slice(shared).map(() => '..'), ...to.slice(shared)].join('/');
}
