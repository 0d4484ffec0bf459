/** What became of one pair of conflicting accesses. */
import type { Access } from './access';
import type { Obstacle } from './proposal';

export type Reason =
  Obstacle | 'commute' | 'same-turn' | 'ignored' | 'repeat' | 'budget' | 'gap' | 'height' | 'no-harm' | 'client';

export interface PairVerdict {
  outcome: 'finding' | 'suspect' | 'dropped';
  /** The harm that fits it, or would but for the reason. */
  harm?: string;
  reason?: Reason;
  /** The read that the reason is about. */
  read?: Access;
}
