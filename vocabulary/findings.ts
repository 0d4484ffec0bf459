/** Findings as they leave the monitor, and as a report stores them. */
import type { Plan } from './plans';
import type { Place } from './sites';
import type { Store } from './stores';

export type Kind = 'race' | 'atomicity' | 'deadlock' | 'wakeup' | 'rule';

/** What goes wrong between threads, where the kind alone does not say. */
export type ThreadHarm =
  | 'both-upgrade'
  | 'wait-under-lock'
  | 'aba'
  | 'published-early'
  | 'stale-bound'
  | 'unseen-entry'
  | 'lost-notify'
  | 'too-few-woken'
  | 'no-second-look'
  | 'late-notify'
  | 'skipped-value';

export type StoreHarm = 'lost-write' | 'done-twice' | 'write-skew' | 'drawn-twice' | 'taken-twice' | 'brought-back';

/** The shape of an atomicity finding: what its first task does before and after the gap. */
export type WindowKind = 'update' | 'second-opening' | 'check-use' | 'write-use' | 'declared';

/** Counting stops here, since each further case costs a search. */
export const MOST_COUNTED = 100;

export type Evidence = 'observed' | 'predicted' | 'confirmed';

export interface Access extends Partial<Place> {
  op: string;
  thread: string;
  /** The program's words for the target at this place. */
  text?: string;
  /** In a store: the statement or the command, without its values. */
  statement?: string;
  /** Callers, nearest first. */
  stack?: Place[];
  /** In a trace: the index among its events, and its third column. */
  event?: number;
  site?: string;
}

export interface Stats {
  events: number;
  threads: number;
  tasks: number;
  /** Pairs of places that can run in either order, and that only `stress` can judge. */
  suspects?: number;
}

/** One of the few events that show how a witness differs from the run. */
export interface Step extends Partial<Place>, Pick<Access, 'event' | 'site'> {
  thread: string;
  /** Such as "takes" or "writes". */
  action: string;
  text: string;
  slice: number;
  /** Its rank among these steps in the run as it was observed. */
  observed: number;
  /** Set if the witness does not run it. */
  skipped?: true;
  /** Its index in `accesses`, if it is one. */
  access?: number;
}

export interface Finding {
  id: string;
  kind: Kind;
  evidence: Evidence;
  k: number;
  target: string;
  count: number;
  window?: WindowKind;
  /** What goes wrong. */
  harm?: string;
  /** Set if the target is a file, a key or a table. */
  store?: Store;
  /** What it takes for granted about a database. */
  assumed?: string;
  /** Where the task gave way to others inside its window. */
  waited?: Place;
  /** The bytes of the buffer on which a race's accesses overlap. */
  bytes?: [number, number];
  /** It is in the baseline, and fails nothing. */
  known?: boolean;
  tests?: { file: string; name: string }[];
  hint?: string;
  /** The command that replays it. */
  replay?: string;
  accesses: Access[];
  /** Where each thread or task of the finding was started. */
  origins?: Record<string, Place & { request?: string }>;
  witness: { cuts: Record<string, number[]>; steps?: Step[]; plan?: Plan };
}

/** A thread in a wait with no time-out. */
export interface Sleeper {
  wait: Access;
  /** What the cell holds. */
  value: number;
  /** The taking of the lock that the cell is, or else its last change. */
  change?: Access & { isHeld: boolean };
}

export function threadName(id: number): string {
  return id === 0 ? 'main' : `worker-${id}`;
}
