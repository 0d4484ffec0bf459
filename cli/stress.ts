import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { Refusal } from '../report/refusal';
import type { Cause, Report } from '../report/report';
import { replayCommand } from '../report/shell';
import { formatFailure, formatFinding, formatSummary } from '../report/text';
import { plural } from '../report/wording';
import { loadSettings } from '../settings/settings';
import { Agenda, type Shard } from './agenda';
import type { Arguments, Command } from './arguments';
import { Campaign, type StressOptions, isCounted } from './campaign';
import { FOUND } from './check';
import { INTERRUPTED, onInterrupt, stopAll } from './steered-run';
import type { Suite } from './suite';
import { hasColour, say } from './terminal';

const UNITS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 };

function readDuration(text: string): number | undefined {
  const parts = /^(?:\d+(?:\.\d+)?(?:ms|s|m|h))+$/.test(text) ? [...text.matchAll(/([\d.]+)(\D+)/g)] : [];
  const ms = parts.reduce((sum, [, number, unit]) => sum + Number(number) * UNITS[unit], 0);
  return ms > 0 && ms < 2 ** 31 ? ms : undefined;
}

function readShard(text: string): Shard | undefined {
  const [index, count] = (/^(\d{1,6})\/(\d{1,6})$/.exec(text) ?? []).slice(1).map(Number);
  return index >= 1 && index <= count ? { index, count } : undefined;
}

function tallyOf(
  { failures, runs }: Report,
  { counts: { tried, left }, suspects }: Suite,
  onlyDelays: boolean,
): string {
  const count = (cause: Cause): number => failures!.filter((failure) => failure.cause === cause).length;
  const share = Math.floor((100 * tried) / (tried + left));
  const coverage = onlyDelays
    ? 'Only random delays were tried'
    : tried + left > 0
      ? `${tried} of ${plural(tried + left, 'plan')} for the suspects (${share}%) were tried`
      : suspects > 0
        ? `No suspect was tried, out of ${suspects}: they are outside the tests, or wait for nothing that can be held`
        : 'There was no suspect to try';
  return `${plural(runs!, 'run')}. Tests that fail in another order: ${count('order')}; that depend on the clock: ${count('timing')}; that are flaky: ${count('flaky')}. ${coverage}`;
}

function summarise({ report, suite }: Campaign, { file, command, onlyDelays }: StressOptions): void {
  const options = { colour: hasColour(process.stderr), root: process.cwd() };
  const findings = report.findings
    .filter(({ known }) => !known)
    .map((finding) => ({ ...finding, replay: replayCommand(file, ['--finding', finding.id], command) }));
  const distinct = new Map(
    report.failures!.toReversed().map((failure) => [`${failure.file} ${failure.test} ${failure.lines}`, failure]),
  );
  // Tests that depend on the clock are no bugs, and come apart from those that are.
  const failures = [...distinct.values()].sort((a, b) => Number(b.cause === 'timing') - Number(a.cause === 'timing'));
  process.stderr.write(
    [
      ...findings.map((finding) => formatFinding(finding, options)),
      ...failures.map((failure) => formatFailure(failure, options)),
      formatSummary(report, options.colour),
    ].join('\n'),
  );
  const tally = suite
    ? tallyOf(report, suite, onlyDelays)
    : `${plural(report.runs!, 'run')}, of which ${report.failures!.length} failed`;
  say(`${tally}. The report is ${file}.`);
  if (suite?.resumed) say(`${plural(suite.resumed, 'plan')} of those had been tried on earlier nights.`);
  if (!suite && /(?:^| )--test\b|\bmocha\b/.test(command.join(' ')))
    say(
      "No runner's hook was loaded, so the tests were steered as one program. With it, each test gets plans of its own.",
    );
}

async function run(given: Arguments): Promise<number> {
  const settings = loadSettings();
  const duration = 'a time such as 90s, 30m or 2h';
  const shard = given.parsed('shard', 'I/N, with I from 1 to N', readShard) ?? { index: 1, count: 1 };
  const runs = given.count('runs', 1) ?? (given.has('duration') ? Infinity : 20);
  const options: StressOptions = {
    command: given.rest,
    shard,
    onlyDelays: given.has('only-delays'),
    mostHolds: settings.k,
    runs: Math.ceil((runs - shard.index + 1) / shard.count),
    durationMs: given.parsed('duration', duration, readDuration) ?? Infinity,
    jobs: given.count('jobs', 1) ?? Math.max(1, availableParallelism() >> 1),
    bail: given.has('bail'),
    file: join(given.text('out') ?? 'slice-stress', 'report.json'),
    timeoutMs: given.parsed('timeout', duration, readDuration),
  };
  if (options.command.length === 0 || given.positionals.length > 0)
    throw new Refusal('stress needs -- and then the command to run');
  const campaign = new Campaign(
    options,
    new Agenda(given.count('seed', 0) ?? 1, shard, options.onlyDelays, options.mostHolds),
  );
  onInterrupt(() => {
    campaign.isInterrupted = true;
    stopAll();
  });
  await campaign.run();
  summarise(campaign, options);
  const { failures, findings } = campaign.report;
  return campaign.isInterrupted
    ? INTERRUPTED
    : failures!.some((failure) => isCounted(failure) || given.has('fail-on-timing'))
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
  --fail-on-timing  exit 66 for tests that only depend on the clock, too
  --out DIR       where the report and a suite's progress go (default slice-stress)`,
  options: {
    runs: { type: 'string' },
    duration: { type: 'string' },
    jobs: { type: 'string' },
    seed: { type: 'string' },
    shard: { type: 'string' },
    bail: { type: 'boolean' },
    timeout: { type: 'string' },
    'only-delays': { type: 'boolean' },
    'fail-on-timing': { type: 'boolean' },
    out: { type: 'string' },
  },
  run,
};
