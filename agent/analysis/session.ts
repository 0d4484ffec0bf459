/** One run's analysis, from the rings to the printed and written report. */
import { writeSync } from 'node:fs';
import { Analysis } from '../../monitor/recording/analysis';
import { writeReport } from '../../report/files';
import { type Report, buildReport } from '../../report/report';
import { formatFinding, formatSummary } from '../../report/text';
import { type Arena, Control, RING_WORDS } from '../arena';
import { atomics } from '../builtins';
import type { MonitorData, Question } from './protocol';
import { RecordingWriter } from './recording-file';
import { type RingSink, drainRings } from './rings';

/** A finding waits this long to be printed, so that a short program's findings come after its output, with their counts. */
const PRINT_DELAY_MS = 1000;
const MOST_BLOCKED_MS = 5000;

function withProcessId(file: string): string {
  return file.replaceAll('%p', String(process.pid));
}

function print(text: string): void {
  const bytes = Buffer.from(text);
  for (let done = 0; done < bytes.length;) {
    try {
      done += writeSync(2, bytes, done);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EAGAIN') return;
      atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5);
    }
  }
}

export class Session implements RingSink {
  private readonly analysis: Analysis;
  private readonly recording: RecordingWriter | undefined;
  private readonly firstSeen = new Map<string, number>();
  private readonly printed = new Set<string>();
  private lastProgress = performance.now();
  private lastLook = performance.now();

  constructor(private readonly arena: Arena, private readonly data: MonitorData, private isAbandoned: boolean = false) {
    const { k, memoryMb, root, trace } = data.settings;
    this.analysis = new Analysis({ k, memoryMb, root });
    if (trace && !isAbandoned) this.recording = new RecordingWriter(withProcessId(trace), root, (text) => this.analysis.budget.limits.add(text));
  }

  hasRoom(thread: number): boolean {
    return this.analysis.merger.stream(thread).queuedWords < RING_WORDS;
  }

  take(thread: number, chunk: Int32Array): void {
    this.recording?.write(thread, chunk);
    if (!this.isAbandoned) this.analysis.merger.feed(thread, chunk);
  }

  /** Does the work that is waiting, and says whether there was any. */
  poll(): boolean {
    const { merger } = this.analysis;
    const hasRead = drainRings(this.arena, this, false);
    atomics.add(this.arena.control, Control.Heartbeat, 1);
    if (this.isAbandoned) return hasRead;
    const now = performance.now();
    if (merger.advance() || !merger.isBlocked) this.lastProgress = now;
    else if (now - this.lastProgress > MOST_BLOCKED_MS) merger.unblock();
    if (now - this.lastLook > PRINT_DELAY_MS / 2) this.printRipeFindings(now);
    return hasRead;
  }

  /** Keeps what has been found, and lets the program run on unchecked. */
  abandon(reason: string): void {
    this.isAbandoned = true;
    this.analysis.budget.limits.add(`The monitor stopped (${reason}), so part of the run was not checked.`);
  }

  answer(question: Question): Report {
    try {
      if (!this.isAbandoned) this.catchUp(question.ask === 'end');
    } catch (error) {
      this.abandon((error as Error).message);
    }
    if (question.ask === 'end') this.recording?.close();
    const report = this.report();
    if (question.ask === 'end') this.conclude(report);
    return report;
  }

  private catchUp(isLast: boolean): void {
    // A record read in the first pass may wait for one that was written behind the reader's back.
    for (let pass = 0; pass < 2; pass++) {
      drainRings(this.arena, { hasRoom: () => true, take: (thread, chunk) => this.take(thread, chunk) }, isLast);
      this.analysis.merger.advance();
    }
    this.analysis.settle(true);
  }

  private report(): Report {
    const { findings, stats, budget } = this.analysis;
    return buildReport({ findings, stats, limits: [...budget.limits] });
  }

  private printRipeFindings(now: number): void {
    this.lastLook = now;
    this.analysis.settle(false);
    if (!this.data.prints || this.analysis.findings.length === this.printed.size) return;
    const { findings } = this.report();
    for (const { id } of findings) if (!this.firstSeen.has(id)) this.firstSeen.set(id, now);
    this.printFindings(findings.filter(({ id }) => now - this.firstSeen.get(id)! >= PRINT_DELAY_MS));
  }

  private printFindings(findings: Report['findings']): void {
    const { colour, settings } = this.data;
    for (const finding of findings.filter(({ id }) => !this.printed.has(id))) {
      this.printed.add(finding.id);
      print(`${formatFinding(finding, { colour, root: settings.root })}\n`);
    }
  }

  private conclude(report: Report): void {
    const { settings, prints, colour } = this.data;
    if (prints) this.printFindings(report.findings);
    if (prints) print(formatSummary(report, colour));
    if (!settings.report) return;
    try {
      writeReport(withProcessId(settings.report), report);
    } catch (error) {
      print(`slice-agent: ${(error as Error).message}\n`);
    }
  }
}
