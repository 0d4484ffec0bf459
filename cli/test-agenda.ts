/** What is left to try on one test of a suite, and what its runs have shown. */
import type { Cause } from '../report/report';
import type { Entry, TestPlan } from '../settings/orders';
import type { Finding } from '../vocabulary/findings';
import type { Plan, TestId } from '../vocabulary/plans';
import { longestHold } from './holds';
import { PlanQueue, Rank, idOfHolds } from './plan-queue';

/** How one run of the test went. */
export interface TestRun {
  ms: number;
  error: string | undefined;
  entries: Entry[];
  findings: Finding[];
}

export interface TestFailure {
  plan: Plan;
  error: string;
  cause: Cause;
}

/** In the plain run, whatever a hold waits for came within the test's time. Past that, nothing else can happen. */
const PATIENCE_FACTOR = 1.25;
const LEAST_PATIENCE_MS = 60;
const MOST_PATIENCE_MS = 5000;

/** A steered run that failed. It is no failure until its controls have run. */
interface Doubt {
  plan: Plan;
  error: string;
  /** How long the test took, and how long its next control is to pause. */
  ms: number;
  pauseMs: number;
  /** The control that comes next: the same delay, a longer one, or no steering at all. */
  control: 'pause' | 'longer pause' | 'plain';
}

export class TestAgenda {
  failure: TestFailure | undefined;
  /** The ids of the plans that have been run. */
  readonly tried = new Set<string>();
  private readonly waiting: PlanQueue;
  private doubt: Doubt | undefined;
  private isRunning = false;
  private plainMs = 0;

  /** `mostHolds` is how many holds a plan may have at once. */
  constructor(
    readonly test: TestId,
    mostHolds: number,
  ) {
    this.waiting = new PlanQueue(mostHolds);
  }

  get left(): number {
    return this.failure ? 0 : this.waiting.length;
  }

  get needsControl(): boolean {
    return this.doubt !== undefined && !this.isRunning;
  }

  /** Takes what an earlier night left: its failure is tried first, and its other plans not again. */
  resume(tried: readonly string[], failed: Plan | undefined): void {
    if (failed) this.waiting.add(failed, Rank.KnownFailure);
    for (const id of tried) {
      this.waiting.exclude(id);
      this.tried.add(id);
    }
  }

  learnPlain(run: TestRun, learnsPlans: boolean): void {
    this.plainMs = run.ms;
    if (run.error !== undefined) this.failure = { plan: { holds: [] }, error: run.error, cause: 'flaky' };
    else if (learnsPlans) this.waiting.learn(run.findings, run.entries, { holds: [] });
  }

  /** With `isRandom`, a test that has no plan gets an empty one, for the run's random delays. */
  next(isRandom: boolean): TestPlan | undefined {
    if (this.failure || this.isRunning) return undefined;
    const { doubt, test, plainMs } = this;
    const plan = doubt?.plan ?? this.waiting.take() ?? (isRandom ? { holds: [] } : undefined);
    if (!plan) return undefined;
    this.isRunning = true;
    const patienceMs = Math.round(Math.min(MOST_PATIENCE_MS, LEAST_PATIENCE_MS + PATIENCE_FACTOR * plainMs));
    const named = { test: test.name, file: test.file, patienceMs: isRandom ? MOST_PATIENCE_MS : patienceMs };
    if (!doubt) return { ...plan, ...named };
    // A control that fails may mean only that the test fails anyway.
    return { ...named, holds: doubt.control === 'plain' ? [] : plan.holds, pauseMs: doubt.pauseMs };
  }

  /** `run` is missing if the run ended before the test. Returns whether the test failed with no hold at all. */
  learn(plan: TestPlan, run: TestRun | undefined, learnsPlans: boolean): boolean {
    const { doubt } = this;
    this.isRunning = false;
    if (doubt) return this.judge(doubt, run);
    if (!run) return false;
    if (plan.holds.length > 0) this.tried.add(idOfHolds(plan));
    const delays = run.entries.flatMap((entry) => (entry.entry === 'delayed' ? [entry.delay] : []));
    const repeatable = delays.length > 0 ? { ...plan, holds: delays } : plan;
    if (run.error !== undefined)
      this.doubt = {
        plan: repeatable,
        error: run.error,
        ms: run.ms,
        pauseMs: longestHold(run.entries),
        control: 'pause',
      };
    else if (learnsPlans) this.waiting.learn(run.findings, run.entries, plan);
    return false;
  }

  /** The test turned out to need others of its file, so its failure says nothing. */
  retry(): void {
    const { plan } = this.failure!;
    this.failure = undefined;
    this.putBack(plan);
  }

  putBack({ holds }: Plan): void {
    if (holds.length > 0) this.waiting.putBack({ holds });
  }

  /** A pause can fall in time that the test would have waited anyway, where the hold made the whole test late. */
  private wasAbsorbed({ ms, pauseMs }: Doubt, control: TestRun): boolean {
    const isLateByHold = ms > this.plainMs + pauseMs / 2 && ms < this.plainMs + 2 * pauseMs;
    return isLateByHold && ms - control.ms > pauseMs / 2;
  }

  private judge(doubt: Doubt, control: TestRun | undefined): boolean {
    const { plan, error } = doubt;
    const hasFailed = control?.error !== undefined;
    if (hasFailed && doubt.control !== 'plain') {
      doubt.control = 'plain';
      return false;
    }
    if (control && doubt.control === 'pause' && this.wasAbsorbed(doubt, control)) {
      Object.assign(doubt, { control: 'longer pause', pauseMs: doubt.pauseMs + this.plainMs });
      return false;
    }
    this.doubt = undefined;
    const cause = hasFailed || plan.holds.length === 0 ? 'flaky' : doubt.control === 'plain' ? 'timing' : 'order';
    if (control) this.failure = { plan, error, cause };
    return hasFailed;
  }
}
