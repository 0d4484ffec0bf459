import type { Numbered, TraceEvent } from '../trace/event';
import type { Profile } from '../trace/profile';

/** A finite automaton over events, deterministic or not. Its states are the numbers below `states`. */
export interface Automaton {
  states: number;
  start: readonly number[];
  accepting: readonly number[];
  next(state: number, event: TraceEvent, details: Numbered): readonly number[];
  /** Events of one class must move every state alike. It only saves calls to `next`. */
  classOf?(event: TraceEvent, details: Numbered): string | number;
  /** Indices of events that need only be next to run: they may read anything, or wait for a lock. */
  free?: readonly number[];
  /** Indices of the events that a match is about, if that is known beforehand. */
  subjects?: readonly number[];
}

export type Model = 'whole' | 'prefix';

/** A set of runs. One with variables needs an automaton for each choice of their values. */
export interface Specification {
  kind: 'race' | 'atomicity' | 'deadlock' | 'serial' | 'rule';
  name: string;
  /** Set if `name` is the text of an expression. */
  isExpression?: boolean;
  automata(profile: Profile, model: Model): Iterable<Automaton>;
}

export const MOST_STATES = 256;
