/** Decides what is printed, what fails, and what goes into the report file. */
import { appendFileSync, writeSync } from 'node:fs';
import { relative } from 'node:path';
import { threadId } from 'node:worker_threads';
import { unitOf } from '../../instrument/unit';
import type { Analysis } from '../../monitor/live';
import { addToReport } from '../../report/files';
import { mergeReports } from '../../report/merge';
import { printable } from '../../report/refusal';
import { type Report, buildReport } from '../../report/report';
import { replayCommand } from '../../report/shell';
import { formatExplanation, formatFinding, formatHang, formatSummary } from '../../report/text';
import type { Entry } from '../../settings/orders';
import { Cache } from '../../storage/cache';
import type { Finding, Sleeper, Stats } from '../../vocabulary/findings';
import type { Answer, MonitorData, Question } from './protocol';

/** A finding waits this long to be printed, so that a short program's findings come after its output, with their counts. */
const PRINT_DELAY_MS = 1000;

export function withProcessId(file: string): string {
  return file.replaceAll('%p', String(process.pid));
}

/** The other processes of a run must not write over the first one's recording. */
export function recordingPath({ settings, isFirst }: MonitorData): string {
  const file = settings.trace!;
  return isFirst || file.includes('%p') ? withProcessId(file) : `${file}.${process.pid}-${threadId}`;
}

function print(text: string): void {
  const bytes = Buffer.from(text);
  for (let done = 0; done < bytes.length;) {
    try {
      done += writeSync(2, bytes, done);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EAGAIN') return;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5);
    }
  }
}

export class Reporter {
  isMuted = false;
  private readonly firstSeen = new Map<string, number>();
  private readonly printed = new Set<string>();
  /** The findings of the tests that have ended since the report file was last added to. */
  private ofTests: Finding[] = [];
  private saved: Required<Stats> & { silenced: number } = { events: 0, threads: 0, tasks: 0, suspects: 0, silenced: 0 };
  private hasEndedFile = false;

  constructor(
    private readonly analysis: Analysis,
    private readonly data: MonitorData,
  ) {}

  printRipeFindings(now: number): void {
    // A test runner shows findings as failures.
    if (this.analysis.hasTests || this.data.settings.orders) return;
    const findings = this.analysis.ledger.all;
    for (const { id } of findings) if (!this.firstSeen.has(id)) this.firstSeen.set(id, now);
    this.printFindings(
      this.completed(
        findings.filter(({ id }) => !this.printed.has(id) && now - this.firstSeen.get(id)! >= PRINT_DELAY_MS),
      ),
    );
  }

  explainHang(sleepers: readonly Sleeper[]): void {
    print(formatHang(sleepers, { colour: this.data.colour, root: this.data.settings.root }));
  }

  answer(question: Question): Answer {
    const { ledger } = this.analysis;
    if (question.ask === 'findings')
      return { findings: this.completed(question.test === 0 ? ledger.all : ledger.claim(question.test)) };
    const test =
      question.ask === 'test'
        ? ledger.running.get(question.test)
        : question.ask === 'file'
          ? { file: question.file, name: '(outside the tests)' }
          : undefined;
    const findings = this.completed(
      ledger
        .settle(question.ask === 'test' ? question.test : 0)
        .map((finding) => ({ ...finding, ...(test && { tests: [test] }) })),
    );
    this.analysis.budget.test = undefined;
    this.ofTests.push(...findings);
    const { orders, root } = this.data.settings;
    if (orders?.explores)
      appendFileSync(
        orders.log,
        `${JSON.stringify({ entry: 'flips', of: question.ask === 'test' ? test : undefined, plans: this.analysis.takeFlips(question.ask === 'test' ? test?.name : undefined) } satisfies Entry)}\n`,
      );
    if (question.ask === 'end' && !orders) this.printFindings(findings);
    if (question.ask !== 'test')
      this.save(question.ask === 'file' ? question.file : undefined, question.ask === 'end' ? findings : []);
    const failing = findings.filter(({ known }) => !known);
    const text = (finding: Finding): string =>
      question.ask === 'end' ? '' : formatFinding(this.withReplay(finding, question.command), { colour: false, root });
    return { findings: [], failure: failing.length === 0 ? undefined : failing.map(text).join('\n') };
  }

  private completed(findings: readonly Finding[]): Finding[] {
    const { known } = this.data.settings;
    return findings.map((finding) => (known.includes(finding.id) ? { ...finding, known: true } : finding));
  }

  /** Without a JSON report to point to, the finding is kept in the cache. The command's arguments stay out of every file. */
  private withReplay(finding: Finding, command: readonly string[]): Finding {
    const { report, root } = this.data.settings;
    const single = buildReport({ findings: [finding], limits: [], stats: this.analysis.stats });
    const file = report?.endsWith('.json')
      ? relative(root, withProcessId(report))
      : new Cache().keep(unitOf(root, finding.id, command), JSON.stringify(single));
    return file !== undefined && finding.witness.plan?.holds.length
      ? { ...finding, replay: replayCommand(file, ['--finding', finding.id], command, this.data.nodeOptions) }
      : finding;
  }

  private printFindings(findings: readonly Finding[]): void {
    const { colour, settings } = this.data;
    for (const finding of findings) {
      if (!finding.known && !this.printed.has(finding.id))
        print(`${formatFinding(this.withReplay(finding, this.data.command), { colour, root: settings.root })}\n`);
      this.printed.add(finding.id);
    }
  }

  /** Adds what is new since the last time to the run's report. */
  private save(testFile: string | undefined, shown: readonly Finding[]): void {
    const { settings, colour, run, startedAt } = this.data;
    const { stats, budget, ledger } = this.analysis;
    const { saved } = this;
    const fresh = {
      events: stats.events - saved.events,
      threads: stats.threads - saved.threads,
      tasks: stats.tasks - saved.tasks,
      suspects: Math.max(0, stats.suspects - saved.suspects),
    };
    const part: Report = {
      ...buildReport({ findings: this.ofTests, limits: [...budget.limits], stats: fresh }),
      silenced: ledger.silenced.size - saved.silenced,
    };
    const isEmptyEnd = this.hasEndedFile && testFile === undefined && part.findings.length + part.limits.length === 0;
    this.saved = { ...stats, silenced: ledger.silenced.size };
    this.ofTests = [];
    this.hasEndedFile ||= testFile !== undefined;
    budget.limits.clear();
    const explanation = isEmptyEnd ? undefined : this.analysis.explainer?.take();
    if (this.isMuted) return;
    if (explanation) print(formatExplanation(explanation, colour));
    if (!settings.orders) print(formatSummary({ ...part, findings: [...shown] }, colour));
    try {
      if (settings.report && !isEmptyEnd)
        addToReport(withProcessId(settings.report), mergeReports([part]), settings.root, { run, startedAt, testFile });
    } catch (error) {
      print(`slice-agent: ${printable((error as Error).message)}\n`);
    }
  }
}
