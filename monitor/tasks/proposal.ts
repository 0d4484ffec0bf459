/** What stage 5 asks of stage 4, and the answer when that cannot be had. */
import type { Access } from './access';
import type { Window } from './operations';

/** What is to be reordered, and what the harm expects that to change. */
export interface Proposal {
  window?: Window;
  /** The intruder is another call's way into the same window, and from there on it would do as the first did. */
  isPeer?: boolean;
  /** Reads on the way to the intruder or the closing that may see something else. */
  frees?(read: Access): boolean;
  /** The edges that do not bind. */
  ignores?(edge: number): boolean;
  /** A check that comes after the closing, in its turn, could still put things right. */
  canBeMadeGood?: boolean;
}

export type Obstacle = 'ordered' | 'needs-result' | 'claim' | 'second-look' | 'inconsistent';

export interface Rejection {
  obstacle: Obstacle;
  /** The read that stands in the way, if it is one. */
  read?: Access;
}
