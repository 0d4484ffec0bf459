/** This thread's ring, and the little state that every part of the recorder shares. */
import { SafeMap } from '../builtins';
import type { Steering } from '../steering/steering';
import type { Frame } from './frames';
import type { Ring } from './ring';

export let ring: Ring;

export const state = {
  /** Until there is a second thread, shared memory is not shared. */
  isThreaded: false,
  /** The innermost call that selected code is making: its frame and its site. */
  frame: undefined as Frame | undefined,
  callSite: 0,
  /** The number of the turn under way. */
  turn: 1,
  /** A callback or a continuation has begun since the last record of an access. */
  hasResumed: false,
  /** The site of a built-in method that is about to be called, from any file. */
  methodSite: 0,
  /** Above 0 inside the agent's own work, and inside a built-in whose accesses are already recorded. */
  muted: 0,
  /** Set in a replay or a stress run. */
  steering: undefined as Steering | undefined,
  synchronisations: 0,
  /** Salts the hashes of strings. All threads of a run share it, and it is never recorded. */
  seed: 0,
  /** Which heap accesses this turn records: selected code's, dependencies' entries under a key, and all of dependencies'. */
  recordsOwn: true,
  recordsKeyed: true,
  recordsAll: false,
  /** Whether selected code has run at all, and whether it has left the monitor anything to do. */
  hasEntered: false,
  hasWork: false,
  /** A test runner asks for findings, so none are printed as they come. */
  isUnderRunner: false,
  /** Turns to follow if the program's own code is reached from here. */
  pendingTurns: undefined as number[] | undefined,
};

export function attachRing(attached: Ring): void {
  ring = attached;
}

const reported = new SafeMap<string, true>();

/** Tells the report of something that was not checked. */
export function noteLimit(text: string): void {
  if (reported.has(text)) return;
  reported.set(text, true);
  ring.note({ note: 'limit', text: text.slice(0, 2000) });
}
