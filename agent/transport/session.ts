/** One process's analysis: it drains the rings into the monitor, and answers the program's questions. */
import { Analysis } from '../../monitor/live';
import { silencerFor } from '../../report/silencing';
import { RecordingWriter } from '../../storage/recording-file';
import { parseSql } from '../../storage/sql-parser';
import { RING_WORDS } from '../../vocabulary/records';
import { type Arena, Control } from './arena';
import { type RingSink, drainRings } from './drain';
import { HangWatch } from './hangs';
import type { Answer, MonitorData, Question } from './protocol';
import { Reporter, recordingPath } from './reporter';

const LOOK_EVERY_MS = 500;
const MOST_BLOCKED_MS = 5000;

export class Session implements RingSink {
  private readonly analysis: Analysis;
  private readonly reporter: Reporter;
  private readonly hangs: HangWatch;
  private readonly recording: RecordingWriter | undefined;
  private lastProgress = performance.now();
  private lastLook = performance.now();

  constructor(
    private readonly arena: Arena,
    private readonly data: MonitorData,
    private readonly keepsPast: boolean,
    private isAbandoned: boolean = false,
  ) {
    const { k, memoryMb, root, trace, orders, explain } = data.settings;
    this.analysis = new Analysis({
      k,
      memoryMb,
      root,
      review: silencerFor(root),
      explores: orders?.explores,
      explain,
      parseSql,
    });
    this.reporter = new Reporter(this.analysis, data);
    this.hangs = new HangWatch(arena, this.analysis);
    if (trace && !isAbandoned)
      this.recording = new RecordingWriter(recordingPath(data), root, (text) => this.analysis.budget.limits.add(text));
  }

  /** Takes over from the session that the program's own thread ran, without printing or saving anything again. */
  recall(): void {
    this.reporter.isMuted = true;
    for (const step of this.data.past.splice(0)) {
      if ('ask' in step) {
        this.analysis.merger.catchUp();
        this.analysis.settle(true);
        this.reporter.answer(step);
      } else {
        this.analysis.merger.feed(0, step);
      }
    }
    this.reporter.isMuted = false;
  }

  hasRoom(thread: number): boolean {
    return this.isAbandoned || this.analysis.merger.stream(thread).queuedWords < RING_WORDS;
  }

  take(thread: number, chunk: Int32Array): void {
    if (this.keepsPast) this.data.past.push(chunk.slice());
    this.recording?.write(thread, chunk);
    if (!this.isAbandoned) this.analysis.merger.feed(thread, chunk);
  }

  /** Does the work that is waiting, and says whether there was any. */
  poll(): boolean {
    const { merger } = this.analysis;
    const hasRead = drainRings(this.arena, this, false);
    Atomics.add(this.arena.control, Control.Heartbeat, 1);
    if (this.isAbandoned) return hasRead;
    const now = performance.now();
    if (merger.advance() || !merger.isBlocked) this.lastProgress = now;
    else if (now - this.lastProgress > MOST_BLOCKED_MS) merger.unblock();
    if (now - this.lastLook > LOOK_EVERY_MS) {
      this.lastLook = now;
      this.analysis.settle(false);
      this.reporter.printRipeFindings(now);
      const sleepers = this.hangs.look(now);
      if (sleepers) this.reporter.explainHang(sleepers);
    }
    return hasRead;
  }

  /** Keeps what has been found, and lets the program run on unchecked. */
  abandon(reason: string): void {
    this.isAbandoned = true;
    this.analysis.budget.limits.add(`The monitor stopped (${reason}), so part of the run was not checked.`);
  }

  answer(question: Question): Answer {
    try {
      if (!this.isAbandoned) this.catchUp(question.ask === 'end');
    } catch (error) {
      this.abandon((error as Error).message);
    }
    if (this.keepsPast) this.data.past.push(question);
    if (question.ask === 'end') this.recording?.close();
    return this.reporter.answer(question);
  }

  private catchUp(isLast: boolean): void {
    // A record read in the first pass may wait for one that was written behind the reader's back.
    for (let pass = 0; pass < 2; pass++) {
      drainRings(this.arena, { hasRoom: () => true, take: (thread, chunk) => this.take(thread, chunk) }, isLast);
      this.analysis.merger.advance();
    }
    this.analysis.merger.catchUp();
    this.analysis.settle(true);
  }
}
