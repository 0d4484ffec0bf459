import { type Kind, MOST_COUNTED, type WindowKind } from '../vocabulary/findings';
import type { Site } from '../vocabulary/sites';
import type { Store } from '../vocabulary/stores';
import type { Run } from './run';
import type { Witness } from './witness';

/** What a finding in a store has besides its events. */
export interface InStore {
  store: Store;
  name: string;
  /** One for each event. */
  statements: string[];
  assumed: string | undefined;
}

/** A finding in terms of positions. They are valid only during the call that announces it. */
export interface Prediction {
  kind: Kind;
  run: Run;
  observed: boolean;
  /** For a race its two accesses; for a window its opening if it has one, the intruder and its closing. */
  events: number[];
  witness: Witness;
  window?: WindowKind;
  harm?: string;
  /** Between threads, if the detector knows how to bring it about: each event to hold back, and what that waits for. */
  delays?: [held: number, until: number][];
  /** Some of those may take a lock. */
  delaysLocks?: boolean;
  rule?: string;
  inStore?: InStore;
  /** The ends of a window in the code of the call that owns it, when they differ from the accesses' own sites. */
  view?: { openingSite: Site; closingSite: Site; isCarried: boolean; waitSite: Site | undefined };
  /** How often these sites were found to meet. It goes on rising after the announcement. */
  tally: Tally;
}

export interface Tally {
  count: number;
}

const RECOUNT_DISTANCE = 5000;

/** One tally for each set of sites. */
export class Tallies {
  private readonly tallies = new Map<number | string, Tally>();

  isFull(key: number | string): boolean {
    return this.hasEnough(key, 0);
  }

  /** A repeat of a finding is counted only if its events are few enough apart to be cheap to prove. */
  hasEnough(key: number | string, distance: number): boolean {
    const count = this.tallies.get(key)?.count ?? 0;
    return count >= MOST_COUNTED || (count > 0 && distance > RECOUNT_DISTANCE);
  }

  has(key: number | string): boolean {
    return this.tallies.has(key);
  }

  /** Returns the tally only when it is new, and so worth announcing. */
  count(key: number | string): Tally | undefined {
    const known = this.tallies.get(key);
    if (known && known.count > 0) {
      known.count++;
      return undefined;
    }
    const tally = { count: 1 };
    this.tallies.set(key, tally);
    return tally;
  }

  clear(): void {
    this.tallies.clear();
  }
}
