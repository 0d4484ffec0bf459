/** What `replay` and `stress` tell the agent, and what it tells them back. Both go through files in a private folder. */
import type { Hold, Plan, TestId } from '../vocabulary/plans';
import type { Place } from '../vocabulary/sites';

export const ORDERS_VARIABLE = 'SLICE_STEER';

export interface RunPlan extends Plan {
  /** Makes it a control: in place of each hold the whole thread pauses this long, so time passes and no order changes. */
  pauseMs?: number;
}

/** What one test is to do in a run of its suite. */
export interface TestPlan extends RunPlan {
  test: string;
}

export interface Orders {
  plan: RunPlan;
  /** Under a runner's hook: a plan for each of many tests, in place of `plan`. */
  plans?: TestPlan[];
  /** With `plans`: other tests are skipped, except in these files, where later tests depend on them. */
  wholeFiles?: string[];
  /** With `plans`: the files in which no test has one. */
  idleFiles?: string[];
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

/** Under a runner's hook, an entry names the test that it is about. */
export type Entry = { of?: TestId } &
  /** `hold` is an index into the plan. `met`: what it waited for came. `passed`: the thread has got the lock that it was held before. */
  (
    | { entry: 'held' | 'met' | 'gave up' | 'passed' | 'closed'; hold: number; ms?: number }
    | { entry: 'access'; thread: string; action: string; text: string; value?: string; stack: Place[] }
    | { entry: 'delayed'; delay: Hold }
    | { entry: 'began' }
    /** `error` is the test's own, if it failed. */
    | { entry: 'ended'; ms: number; error?: string }
    | { entry: 'flips'; plans: Plan[] }
  );
