/** A source of events: one folder that watches one part of Node or JavaScript, and writes records of it. */
import type { Settings } from '../../settings/settings';

/** What a source needs from layers that it may not import. */
export interface Host {
  settings: Settings;
  /** Starts the monitor's own thread, if it is not running yet. */
  startMonitor(): void;
  /** Instruments the source text of an `eval: true` worker. */
  instrumentWorkerSource(code: string): string;
}

export interface EventSource {
  /** Patches Node, once in each thread, before the program runs. */
  start?(host: Host): void;
  /** Patches JavaScript's built-ins. It is called again for each of jest's sandboxes, which have their own. */
  patchRealm?(realm: typeof globalThis): void;
}
