/** What the plugin knows about a place in the source. */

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
  /** In a function that can be suspended or that makes callbacks. */
  Spanning = 128,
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
  /** The value is asserted, or is compared for a function's result. What follows may rely on it, though no branch here does. */
  Judged = 8192,
  /** The value is only printed. It orders nothing, but it can be the wrong one. */
  Printed = 16384,
  /** A callback leaves the value in a variable of the function that made it, for that function or its other callbacks. */
  Carried = 32768,
  /** A property of the value is taken, which throws if there is no value. Only set beside `Printed`. */
  Dereferenced = 65536,
  /** What it stores comes from a parameter, and so is that call's own. */
  Personal = 131072,
}

export type SiteKind = 'read' | 'write' | 'call';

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
  /** The program's own words for the target. */
  text: string;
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
