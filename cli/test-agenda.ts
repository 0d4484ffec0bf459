/** What is left to try on one test of a suite, and what its runs have shown. */
import type { Cause } from '../report/report';
import type { Entry, TestPlan } from '../settings/orders';
import type { Finding } from '../vocabulary/findings';
import type { Plan, TestId } from '../vocabulary/plans';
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

export class TestAgenda {
  failure: TestFailure | undefined;
  /** The ids of the plans that have been run. */
  readonly tried = new Set<string>();
  private readonly waiting: PlanQueue;
  /** A steered run that failed, and how long it was held. It is no failure until its control has run. */
  private doubt: { plan: Plan; error: string; heldMs: number; isRechecked: boolean } | undefined;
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
    return { ...named, holds: doubt.isRechecked ? [] : plan.holds, pauseMs: doubt.heldMs };
  }

  /** `run` is missing if the run ended before the test. Returns whether the test failed with no hold at all. */
  learn(plan: TestPlan, run: TestRun | undefined, learnsPlans: boolean): boolean {
    const { doubt } = this;
    this.isRunning = false;
    if (doubt) return this.judge(doubt, run);
    if (!run) return false;
    if (plan.holds.length > 0) this.tried.add(idOfHolds(plan));
    const delays = run.entries.flatMap((entry) => (entry.entry === 'delayed' ? [entry.delay] : []));
    const heldMs = Math.max(0, ...run.entries.map((entry) => ('hold' in entry ? (entry.ms ?? 0) : 0)));
    const repeatable = delays.length > 0 ? { ...plan, holds: delays } : plan;
    if (run.error !== undefined) this.doubt = { plan: repeatable, error: run.error, heldMs, isRechecked: false };
    else if (learnsPlans) this.waiting.learn(run.findings, run.entries, plan);
    return false;
  }

  /** The test turned out to need others of its file, so its failure says nothing. */
  retry(): void {
    const { plan } = this.failure!;
    this.failure = undefined;
    if (plan.holds.length > 0) this.waiting.putBack(plan);
  }

  private judge(doubt: NonNullable<TestAgenda['doubt']>, control: TestRun | undefined): boolean {
    const { plan, error, isRechecked } = doubt;
    const hasFailed = control?.error !== undefined;
    if (hasFailed && !isRechecked) {
      doubt.isRechecked = true;
      return false;
    }
    this.doubt = undefined;
    const cause = hasFailed || plan.holds.length === 0 ? 'flaky' : isRechecked ? 'timing' : 'order';
    if (control) this.failure = { plan, error, cause };
    return hasFailed;
  }
}
