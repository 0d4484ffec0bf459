import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { writeReport } from '../report/files';
import { mergeReports } from '../report/merge';
import { Refusal } from '../report/refusal';
import { type Failure, type Report, buildReport } from '../report/report';
import { replayCommand } from '../report/shell';
import { formatFailure, formatFinding, formatSummary } from '../report/text';
import { plural } from '../report/wording';
import { loadSettings } from '../settings/settings';
import { idOf } from '../vocabulary/hash';
import type { Plan } from '../vocabulary/plans';
import { Agenda, type Attempt, type Shard } from './agenda';
import type { Arguments, Command } from './arguments';
import { FOUND } from './check';
import { departureOf, describeHold } from './holds';
import { shrink } from './shrink';
import { INTERRUPTED, type Outcome, SteeredRun, onInterrupt, stopAll } from './steered-run';
import { Progress, hasColour, say } from './terminal';

interface StressOptions {
  command: string[];
  runs: number;
  durationMs: number;
  jobs: number;
  bail: boolean;
  file: string;
  timeoutMs: number | undefined;
}

const UNITS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 };
const FIRST_RUN_TIMEOUT_MS = 30 * UNITS.m;
const LEAST_TIMEOUT_MS = 10_000;
/** A hold that outlasts the program's own time-outs would make a correct program fail. */
const LEAST_PATIENCE_MS = 900;
const MOST_PATIENCE_MS = 5000;

class Campaign {
  report: Report = {
    ...buildReport({ findings: [], limits: [], stats: { events: 0, threads: 0, tasks: 0 } }),
    runs: 0,
    failures: [],
  };
  isInterrupted = false;
  private started = 0;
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
      (bail && this.report.failures!.length > 0)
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
          while (!this.isOver) await this.attempt();
        }),
      );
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
    this.progress.show(
      () => `run ${runs}${goal}: ${plural(findings.length, 'finding')}, ${plural(failures!.length, 'failure')}`,
    );
  }

  private async execute(plan: Plan, seed: number | undefined, explores: boolean): Promise<Outcome> {
    const run = new SteeredRun(this.options.command, { plan, seed, explores, patienceMs: this.patienceMs }, false);
    const timer = setTimeout(() => run.stop(), this.timeoutMs);
    return run.ended.finally(() => clearTimeout(timer));
  }

  private async attempt(): Promise<void> {
    const attempt = this.agenda.next();
    const began = performance.now();
    this.started++;
    const outcome = await this.execute(attempt.plan, attempt.isRandom ? attempt.seed : undefined, true);
    if (this.isInterrupted) return;
    const { report, entries, exitCode } = outcome;
    const failure = exitCode === 0 ? undefined : this.failureOf(attempt, outcome);
    this.firstRunMs ??= performance.now() - began;
    this.agenda.learn(
      report?.findings ?? [],
      entries.flatMap((entry) => (entry.entry === 'flips' ? entry.plans : [])),
    );
    const unchecked = buildReport({
      findings: [],
      limits:
        exitCode === 0
          ? ['The command ran no code under the agent. Under jest or vitest, add the slice-agent hook.']
          : [],
      stats: { events: 0, threads: 0, tasks: 0 },
    });
    this.report = mergeReports([
      this.report,
      { ...(report ?? unchecked), runs: 1, failures: failure ? [failure] : [] },
    ]);
    const followed = this.report.findings.find(({ id }) => id === attempt.finding);
    if (followed && departureOf(attempt.plan, entries) === undefined && (followed.kind !== 'deadlock' || failure))
      followed.evidence = 'confirmed';
    this.save();
    if (failure) await this.cutDown(failure);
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

  private async cutDown({ id, plan, exitCode }: Failure): Promise<void> {
    // One hold is as few as can be, once a plain run is known to pass.
    if (plan!.holds.length === 0 || (plan!.holds.length === 1 && this.report.failures!.length < this.report.runs!))
      return;
    const failsAlike = async (holds: Plan['holds']): Promise<boolean> =>
      !this.isInterrupted &&
      (await this.execute({ ...plan, holds }, undefined, false)).exitCode === exitCode &&
      !this.isInterrupted;
    const holds = await shrink(plan!.holds, failsAlike);
    Object.assign(
      this.report.failures!.find((failure) => failure.id === id)!,
      { plan: { ...plan, holds }, lines: holds.map(describeHold) },
    );
    this.save();
  }

  private save(): void {
    writeReport(this.options.file, this.report, process.cwd());
  }
}

function readDuration(text: string): number | undefined {
  const parts = /^(?:\d+(?:\.\d+)?(?:ms|s|m|h))+$/.test(text) ? [...text.matchAll(/([\d.]+)(\D+)/g)] : [];
  const ms = parts.reduce((sum, [, number, unit]) => sum + Number(number) * UNITS[unit], 0);
  return ms > 0 && ms < 2 ** 31 ? ms : undefined;
}

function readShard(text: string): Shard | undefined {
  const [index, count] = (/^(\d{1,6})\/(\d{1,6})$/.exec(text) ?? []).slice(1).map(Number);
  return index >= 1 && index <= count ? { index, count } : undefined;
}

function summarise({ report }: Campaign, { file, command }: StressOptions): void {
  const options = { colour: hasColour(process.stderr), root: process.cwd() };
  const findings = report.findings
    .filter(({ known }) => !known)
    .map((finding) => ({ ...finding, replay: replayCommand(file, ['--finding', finding.id], command) }));
  const failures = [
    ...new Map(report.failures!.toReversed().map((failure) => [String(failure.lines), failure])).values(),
  ];
  process.stderr.write(
    [
      ...findings.map((finding) => formatFinding(finding, options)),
      ...failures.map((failure) => formatFailure(failure, options.colour)),
      formatSummary(report, options.colour),
    ].join('\n'),
  );
  say(`${plural(report.runs!, 'run')}, of which ${report.failures!.length} failed. The report is ${file}.`);
}

async function run(given: Arguments): Promise<number> {
  const settings = loadSettings();
  const duration = 'a time such as 90s, 30m or 2h';
  const shard = given.parsed('shard', 'I/N, with I from 1 to N', readShard) ?? { index: 1, count: 1 };
  const runs = given.count('runs', 1) ?? (given.has('duration') ? Infinity : 20);
  const options: StressOptions = {
    command: given.rest,
    runs: Math.ceil((runs - shard.index + 1) / shard.count),
    durationMs: given.parsed('duration', duration, readDuration) ?? Infinity,
    jobs: given.count('jobs', 1) ?? Math.max(1, availableParallelism() >> 1),
    bail: given.has('bail'),
    file: join(given.text('out') ?? 'slice-stress', 'report.json'),
    timeoutMs: given.parsed('timeout', duration, readDuration),
  };
  if (options.command.length === 0 || given.positionals.length > 0)
    throw new Refusal('stress needs -- and then the command to run');
  const campaign = new Campaign(options, new Agenda(given.count('seed', 0) ?? 1, shard, given.has('only-delays')));
  onInterrupt(() => {
    campaign.isInterrupted = true;
    stopAll();
  });
  await campaign.run();
  summarise(campaign, options);
  const { failures, findings } = campaign.report;
  return campaign.isInterrupted
    ? INTERRUPTED
    : failures!.length > 0
      ? FOUND
      : findings.some(({ known }) => !known)
        ? settings.exitCode
        : 0;
}

export const stressCommand: Command = {
  help: `slice-agent stress [options] -- COMMAND
Runs the command again and again under the agent, each run steered by what the earlier ones showed.
Exits 66 if there are findings, or the program failed or hung.

  --runs N        runs in all, over every shard (default 20)
  --duration T    go on for a time instead, such as 30m or 2h
  --jobs N        runs at once (default: half the cores)
  --seed S        for the random delays (default 1)
  --shard I/N     do part I of N of the work
  --bail          stop at the first run that fails
  --timeout T     a run this long has hung (default: 10 s plus five times the first run)
  --only-delays   use random delays alone
  --out DIR       where report.json goes (default slice-stress)`,
  options: {
    runs: { type: 'string' },
    duration: { type: 'string' },
    jobs: { type: 'string' },
    seed: { type: 'string' },
    shard: { type: 'string' },
    bail: { type: 'boolean' },
    timeout: { type: 'string' },
    'only-delays': { type: 'boolean' },
    out: { type: 'string' },
  },
  run,
};
