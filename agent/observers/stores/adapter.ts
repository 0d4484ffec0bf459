import type { Store } from '../../../vocabulary/stores';

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- a driver's insides have no types that we could import
export type Foreign = any;

/** Tells what one driver's calls read, write and lock. It sends nothing itself, and passes everything on untouched. */
export interface Adapter {
  /** The setting that switches it off. */
  store: Store;
  /** For a package: its names, and the first and last major version that it is known to work with. */
  packages?: Record<string, [first: number, last: number]>;
  /** By a pattern for a file's path in such a package, what to do with that file's exports. It throws if they are not as it expects. */
  files?: Record<string, (exports: Foreign) => void>;
  /**
   * Patterns for the paths, under `node_modules`, of the files that only build one request or take one answer apart. The call's
   * own record stands for all that they do, so they run as they are unless they are selected.
   */
  codecs?: string[];
  /** For a part of Node: called once in each thread. */
  start?(): void;
  /** Called with the text of each file that is about to run. */
  onSource?(source: string): void;
}
