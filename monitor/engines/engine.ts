import type { Automaton, Model } from '../specs/automaton';
import type { Profile } from '../trace/profile';

export interface Problem {
  profile: Profile;
  automaton: Automaton;
  /** The most drops, or swaps; `Infinity` for no bound. */
  k: number;
  model: Model;
  /** The most states that an engine may hold. */
  stateBudget: number;
  /** Called now and then with the number of states held. */
  onProgress?: (states: number) => void;
}

export interface Outcome {
  /** Each is the cuts of one accepted reordering, by thread number. None means that there is none, if the search was exhaustive. */
  witnesses: number[][][];
  exhaustive: boolean;
  peakStates: number;
}

/** Is some reordering of the run accepted by the automaton? */
export type Engine = (problem: Problem) => Outcome;
