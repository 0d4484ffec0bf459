/** Stress under a runner's hook: every run gives each test a plan of its own, and skips the tests that have none. */
import type { Failure } from '../report/report';
import { replayCommand } from '../report/shell';
import type { TestPlan } from '../settings/orders';
import { idOf } from '../vocabulary/hash';
import { type TestId, keyOfTest } from '../vocabulary/plans';
import { type Shard, isInShard } from './agenda';
import { describeHold, placesOf } from './holds';
import { Nights } from './nights';
import type { Outcome } from './steered-run';
import { TestAgenda, type TestRun } from './test-agenda';

export interface SuiteOptions {
  shard: Shard;
  onlyDelays: boolean;
  /** How many holds a plan may have at once. */
  mostHolds: number;
  /** The report, beside which the progress is kept. */
  file: string;
  command: readonly string[];
}

/** One run of the whole suite. */
export interface Round {
  plans: TestPlan[];
  isRandom: boolean;
  /** The files that run whole, and those that need not run at all. */
  wholeFiles: string[];
  idleFiles: string[];
}

function runsIn({ entries, report, output }: Outcome): Map<string, TestRun & { test: TestId }> {
  const runs = new Map<string, TestRun & { test: TestId; hasEnded: boolean }>();
  for (const entry of entries) {
    if (!entry.of) continue;
    const key = keyOfTest(entry.of);
    if (!runs.has(key))
      runs.set(key, { test: entry.of, ms: 0, error: undefined, entries: [], findings: [], hasEnded: false });
    const run = runs.get(key)!;
    run.entries.push(entry);
    // Tests of one name in one file count as one.
    if (entry.entry === 'ended')
      Object.assign(run, { ms: Math.max(run.ms, entry.ms), error: run.error ?? entry.error, hasEnded: true });
  }
  for (const finding of report?.findings ?? []) {
    const test = finding.tests?.find(({ name }) => name === finding.witness.plan?.test);
    if (test) runs.get(keyOfTest(test))?.findings.push(finding);
  }
  // Where a process died or hung, the test that it began last is the one to doubt.
  const unfinished = new Map([...runs.values()].filter(({ hasEnded }) => !hasEnded).map((run) => [run.test.file, run]));
  for (const run of unfinished.values()) run.error = output || 'It did not end.';
  return runs;
}

export function hasTests({ entries }: Outcome): boolean {
  return entries.some(({ entry }) => entry === 'began');
}

export class Suite {
  private readonly agendas = new Map<string, TestAgenda>();
  /** The files in which a test needs those before it. */
  private readonly wholeFiles = new Set<string>();
  /** Set once a run has gone wrong in a way that a file left out may explain: under mocha, files share one process. */
  private loadsAllFiles = false;
  private readonly files = new Set<string>();
  private readonly seeds = new Map<TestAgenda, number>();
  private readonly nights: Nights;
  /** How many the plain run had. */
  readonly suspects: number;
  /** How many plans earlier nights have tried. */
  readonly resumed: number = 0;

  constructor(
    private readonly options: SuiteOptions,
    plain: Outcome,
    seed: number,
  ) {
    const { shard, mostHolds, onlyDelays, file } = options;
    this.nights = new Nights(file);
    this.suspects = plain.report?.stats.suspects ?? 0;
    for (const [key, run] of runsIn(plain)) {
      this.files.add(run.test.file);
      if (!isInShard(key, shard)) continue;
      const agenda = new TestAgenda(run.test, mostHolds);
      const { tried, failed } = this.nights.recall(run.test);
      agenda.resume(tried, failed);
      this.resumed += tried.length;
      agenda.learnPlain(run, !onlyDelays);
      this.agendas.set(key, agenda);
      this.seeds.set(agenda, seed);
    }
  }

  get counts(): { tried: number; left: number } {
    const all = [...this.agendas.values()];
    return {
      tried: all.reduce((sum, { tried }) => sum + tried.size, 0),
      left: all.reduce((sum, { left }) => sum + left, 0),
    };
  }

  get needsControl(): boolean {
    return [...this.agendas.values()].some(({ needsControl }) => needsControl);
  }

  get failures(): Failure[] {
    return [...this.agendas].flatMap(([key, agenda]): Failure[] => {
      const { test, failure } = agenda;
      if (!failure) return [];
      const { error, cause } = failure;
      const plan = { ...failure.plan, test: test.name, file: test.file };
      const id = idOf('failure', [key]);
      const replay = replayCommand(this.options.file, ['--failure', id], this.options.command);
      const told = {
        lines: plan.holds.map(describeHold),
        places: placesOf(plan),
        needsFile: this.wholeFiles.has(test.file),
      };
      return [
        {
          id,
          seed: this.seeds.get(agenda)!,
          exitCode: 1,
          output: error,
          test: test.name,
          file: test.file,
          cause,
          replay,
          plan,
          ...told,
        },
      ];
    });
  }

  /** Returns nothing when there is nothing left to try. Controls run alone in the end, and never beside random delays. */
  next(onlyControls: boolean): Round | undefined {
    const isRandom = this.options.onlyDelays && !onlyControls;
    const plans = [...this.agendas.values()]
      .filter(({ needsControl }) => (onlyControls ? needsControl : !(isRandom && needsControl)))
      .flatMap((agenda) => agenda.next(isRandom) ?? []);
    const busy = new Set(plans.map(({ file }) => file));
    const idleFiles = this.loadsAllFiles ? [] : [...this.files].filter((file) => !busy.has(file));
    return plans.length === 0 ? undefined : { plans, isRandom, wholeFiles: [...this.wholeFiles], idleFiles };
  }

  /** Returns whether some test, or a file left out, accounts for a failure of the run. */
  learn({ plans, wholeFiles, idleFiles }: Round, outcome: Outcome, seed: number): boolean {
    const runs = runsIn(outcome);
    const hasFailedTest = [...runs.values()].some(({ error }) => error !== undefined);
    const mayLackFiles = idleFiles.length > 0 && outcome.exitCode !== 0 && !hasFailedTest;
    this.loadsAllFiles ||= mayLackFiles;
    for (const plan of plans) {
      const test = { file: plan.file!, name: plan.test };
      const agenda = this.agendas.get(keyOfTest(test))!;
      if (plan.pauseMs === undefined) this.seeds.set(agenda, seed);
      const failsUnsteered = agenda.learn(plan, runs.get(keyOfTest(test)), !this.options.onlyDelays);
      if (mayLackFiles && !runs.has(keyOfTest(test))) agenda.putBack(plan);
      if (failsUnsteered && !wholeFiles.includes(test.file)) {
        this.wholeFiles.add(test.file);
        this.loadsAllFiles = true;
        agenda.retry();
      }
      const { failure, tried } = agenda;
      const failed = failure && failure.cause !== 'flaky' ? failure.plan : undefined;
      this.nights.note(
        test,
        tried,
        placesOf(plan).map(({ file }) => file),
        failed,
      );
    }
    this.nights.save();
    return hasFailedTest || mayLackFiles;
  }
}
