/** What `replay` and `stress` tell the agent, and what it tells them back. Both go through files in a private folder. */
import type { Hold, Plan } from '../vocabulary/plans';
import type { Place } from '../vocabulary/sites';

export const ORDERS_VARIABLE = 'SLICE_STEER';

export interface Orders {
  plan: Plan;
  /** How long a hold may wait for what it is waiting for. */
  patienceMs: number;
  /** Adds random delays, the same ones for the same seed. */
  seed?: number;
  /** Asks for the pairs of accesses whose other order is worth a try. */
  explores: boolean;
  /** The file that entries are appended to, one JSON line each. */
  log: string;
  /** The process that started the run, without which it should not go on. */
  supervisor: number;
}

export type Entry =
  /** `hold` is an index into the plan. `met`: what it waited for came. `passed`: the thread has got the lock that it was held before. */
  | { entry: 'held' | 'met' | 'gave up' | 'passed' | 'closed'; hold: number }
  | { entry: 'access'; thread: string; action: string; text: string; value?: string; stack: Place[] }
  | { entry: 'delayed'; delay: Hold; test?: string }
  | { entry: 'flips'; plans: Plan[] };
