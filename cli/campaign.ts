/** The runs of one `stress` command: a plain one, and then those that it steers. */
import { writeReport } from '../report/files';
import { mergeReports } from '../report/merge';
import { type Failure, type Report, buildReport } from '../report/report';
import { replayCommand } from '../report/shell';
import { plural } from '../report/wording';
import type { Orders } from '../settings/orders';
import { idOf } from '../vocabulary/hash';
import { type Plan, planId } from '../vocabulary/plans';
import type { Agenda, Attempt } from './agenda';
import { departureOf, describeHold, endsInHang, longestHold, placesOf } from './holds';
import { shrink } from './shrink';
import { type Outcome, SteeredRun } from './steered-run';
import { Suite, type SuiteOptions, hasTests } from './suite';
import { Progress } from './terminal';

export interface StressOptions extends SuiteOptions {
  command: string[];
  runs: number;
  durationMs: number;
  jobs: number;
  bail: boolean;
  timeoutMs: number | undefined;
}

const FIRST_RUN_TIMEOUT_MS = 30 * 60_000;
const LEAST_TIMEOUT_MS = 10_000;
/** A hold that outlasts the program's own time-outs would make a correct program fail. */
const LEAST_PATIENCE_MS = 900;
const MOST_PATIENCE_MS = 5000;

const LAST_WORDS = 300;

function reportOf(limits: string[]): Report {
  return buildReport({ findings: [], limits, stats: { events: 0, threads: 0, tasks: 0 } });
}

/** A test that only depends on the clock is no bug. A whole program that fails always counts. */
export function isCounted({ cause, test }: Failure): boolean {
  return cause !== 'timing' || test === undefined;
}

export class Campaign {
  report: Report = {
    ...reportOf([]),
    runs: 0,
    failures: [],
  };
  isInterrupted = false;
  /** Set if the first run showed tests under a runner's hook. */
  suite: Suite | undefined;
  private started = 0;
  private hasStrayFailure = false;
  private firstRunMs: number | undefined;
  private readonly deadline: number;
  private readonly progress = new Progress();

  constructor(
    private readonly options: StressOptions,
    private readonly agenda: Agenda,
  ) {
    this.deadline = performance.now() + options.durationMs;
  }

  private get isOver(): boolean {
    const { runs, bail } = this.options;
    return (
      this.isInterrupted ||
      this.started >= runs ||
      (this.started > 0 && performance.now() >= this.deadline) ||
      (bail && this.report.failures!.some(isCounted))
    );
  }

  private get timeoutMs(): number {
    return (
      this.options.timeoutMs ??
      (this.firstRunMs === undefined ? FIRST_RUN_TIMEOUT_MS : Math.round(LEAST_TIMEOUT_MS + 5 * this.firstRunMs))
    );
  }

  private get patienceMs(): number {
    return Math.round(Math.min(MOST_PATIENCE_MS, Math.max(LEAST_PATIENCE_MS, (this.firstRunMs ?? 0) / 3)));
  }

  async run(): Promise<void> {
    this.save();
    const ticker = setInterval(() => this.showProgress(), 250);
    try {
      // The first run is alone, since the others are steered by what it shows.
      if (!this.isOver) await this.attempt();
      await Promise.all(
        Array.from({ length: this.options.jobs }, async () => {
          while (!this.isOver && (this.suite ? await this.attemptSuite(this.suite, false) : await this.attempt()));
        }),
      );
      while (!this.isInterrupted && this.suite?.needsControl) await this.attemptSuite(this.suite, true);
    } finally {
      clearInterval(ticker);
      this.progress.clear();
    }
  }

  private showProgress(): void {
    const { runs, findings, failures } = this.report;
    const goal =
      this.options.runs === Infinity
        ? `, ${Math.max(0, Math.round((this.deadline - performance.now()) / 1000))} s left`
        : ` of ${this.options.runs}`;
    const plans = this.suite ? `${this.suite.counts.tried} plans tried and ${this.suite.counts.left} left, ` : '';
    this.progress.show(
      () => `run ${runs}${goal}: ${plans}${plural(findings.length, 'finding')}, ${plural(failures!.length, 'failure')}`,
    );
  }

  private async execute(orders: Omit<Orders, 'log' | 'supervisor' | 'patienceMs'>): Promise<Outcome> {
    const run = new SteeredRun(this.options.command, { ...orders, patienceMs: this.patienceMs }, false);
    const timer = setTimeout(() => run.stop(), this.timeoutMs);
    return run.ended.finally(() => clearTimeout(timer));
  }

  /** Returns whether there was anything to try. */
  private async attemptSuite(suite: Suite, onlyControls: boolean): Promise<boolean> {
    const round = suite.next(onlyControls);
    if (!round) return false;
    const { isRandom, ...orders } = round;
    const attempt = { seed: this.agenda.nextSeed(), plan: { holds: [] }, isRandom };
    this.started++;
    const outcome = await this.execute({
      plan: attempt.plan,
      ...orders,
      seed: isRandom ? attempt.seed : undefined,
      explores: true,
    });
    if (this.isInterrupted) return false;
    const isAccountedFor = suite.learn(round, outcome, attempt.seed) || outcome.exitCode === 0;
    // A suite may fail only because most of it was skipped, as under a threshold for coverage.
    const limit = `A steered run ended with exit code ${outcome.exitCode} though no test failed, as after an error outside the tests. Its last words: ${outcome.output.trim().slice(-LAST_WORDS)}`;
    this.add(outcome, undefined);
    if (!isAccountedFor && !this.hasStrayFailure) this.report = mergeReports([this.report, reportOf([limit])]);
    this.hasStrayFailure ||= !isAccountedFor;
    for (const plan of round.plans) {
      const entries = outcome.entries.filter(({ of }) => of?.name === plan.test && of.file === plan.file);
      const followed = this.report.findings.find(
        ({ witness }) => witness.plan && planId(witness.plan) === planId(plan),
      );
      if (followed && !endsInHang(followed) && departureOf(plan, entries) === undefined)
        followed.evidence = 'confirmed';
    }
    this.save();
    return true;
  }

  private add({ report, exitCode }: Outcome, failure: Failure | undefined): void {
    const isUnchecked = exitCode === 0 && !this.suite;
    const limits = isUnchecked
      ? ['The command ran no code under the agent. Under jest or vitest, add the slice-agent hook.']
      : [];
    const ofProgram = this.report.failures!.filter(({ test }) => test === undefined);
    // A replay starts from the usual order, so what a steered run saw must not replace the witness that led to it.
    const findings = (report?.findings ?? []).map((finding) =>
      this.report.findings.some(({ id }) => id === finding.id)
        ? { ...finding, evidence: 'predicted' as const }
        : finding,
    );
    this.report = mergeReports([this.report, { ...(report ?? reportOf(limits)), findings, runs: 1, failures: [] }]);
    this.report.failures = [...ofProgram, ...(failure ? [failure] : []), ...(this.suite?.failures ?? [])];
  }

  private async attempt(): Promise<boolean> {
    const attempt = this.agenda.next();
    const began = performance.now();
    this.started++;
    const outcome = await this.execute({
      plan: attempt.plan,
      seed: attempt.isRandom ? attempt.seed : undefined,
      explores: true,
    });
    if (this.isInterrupted) return false;
    if (this.firstRunMs === undefined && hasTests(outcome)) this.suite = new Suite(this.options, outcome, attempt.seed);
    const { report, entries, exitCode } = outcome;
    const hasFailedTest = this.suite && entries.some((entry) => entry.entry === 'ended' && entry.error !== undefined);
    const failure = exitCode === 0 || hasFailedTest ? undefined : this.failureOf(attempt, outcome);
    this.firstRunMs ??= performance.now() - began;
    this.agenda.learn(report?.findings ?? [], entries, attempt.plan);
    this.add(outcome, failure);
    const followed = this.report.findings.find(({ id }) => id === attempt.finding);
    if (followed && departureOf(attempt.plan, entries) === undefined && (!endsInHang(followed) || failure))
      followed.evidence = 'confirmed';
    this.save();
    if (!failure) return true;
    await this.cutDown(failure.id);
    await this.findCause(failure.id, longestHold(entries));
    return true;
  }

  private failureOf({ seed, plan }: Attempt, { exitCode, output, entries }: Outcome): Failure {
    const delays = entries.filter((entry) => entry.entry === 'delayed');
    const id = idOf('failure', [String(seed)]);
    const repeatable = delays.length > 0 ? { holds: delays.map(({ delay }) => delay) } : plan;
    const replay = replayCommand(this.options.file, ['--failure', id], this.options.command);
    return {
      id,
      seed,
      exitCode,
      output,
      replay,
      lines: repeatable.holds.map(describeHold),
      plan: { ...repeatable, patienceMs: this.patienceMs },
      timeoutMs: this.timeoutMs,
    };
  }

  private failure(id: string): Failure {
    return this.report.failures!.find((failure) => failure.id === id)!;
  }

  private amend(id: string, changes: Partial<Failure>): void {
    Object.assign(this.failure(id), changes);
    this.save();
  }

  /** Runs the control: the same delay at the same place, in the usual order. */
  private async findCause(id: string, pauseMs: number): Promise<void> {
    const plan = this.failure(id).plan!;
    if (this.isInterrupted) return;
    if (plan.holds.length === 0) return this.amend(id, { cause: 'flaky' });
    const { exitCode } = await this.execute({ plan: { ...plan, pauseMs }, explores: false });
    if (!this.isInterrupted) this.amend(id, { cause: exitCode === 0 ? 'order' : 'timing', places: placesOf(plan) });
  }

  private async cutDown(id: string): Promise<void> {
    const { plan, exitCode } = this.failure(id);
    // One hold is as few as can be, once a plain run is known to pass.
    if (plan!.holds.length === 0 || (plan!.holds.length === 1 && this.report.failures!.length < this.report.runs!))
      return;
    const failsAlike = async (holds: Plan['holds']): Promise<boolean> =>
      !this.isInterrupted &&
      (await this.execute({ plan: { ...plan, holds }, explores: false })).exitCode === exitCode &&
      !this.isInterrupted;
    const holds = await shrink(plan!.holds, failsAlike);
    this.amend(id, { plan: { ...plan, holds }, lines: holds.map(describeHold) });
  }

  private save(): void {
    writeReport(this.options.file, this.report, process.cwd());
  }
}
