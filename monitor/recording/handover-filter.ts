/**
 * Spares the monitor the middle of a long *handover*, in which threads do nothing but pass data through counts that rise, as
 * round a ring buffer. `handover-check.ts` proves that no two of its accesses race. Against anything before it, the first
 * access of each thread, site and bytes can race if a later one can; against anything after it, the last. So the monitor
 * is shown the first, and the latest stretch that has all the last ones, as soon as any thread does anything else.
 */
import { TAG_MASK, Tag, Word } from '../../vocabulary/records';
import { SiteFlag } from '../../vocabulary/sites';
import type { ThreadMonitor } from '../threads/monitor';
import { cellAt } from '../threads/run';
import { isUnwatched } from '../threads/sites';
import type { TicketLocks } from '../threads/tickets';
import { HandoverCheck, LAST_TIME, Verdict } from './handover-check';
import { Entry, HandoverLog, LOG_ENTRIES } from './handover-log';
import { EVENTS_SHOWN_WHOLE } from './section-filter';
import type { Pass, Stream } from './stream';

/** Code that is no handover is let alone for twice as long after each try, up to a limit. */
const SHORTEST_PAUSE = 256;
const LONGEST_PAUSE = 1 << 18;
/** So many of the latest records are never left out, and so often the older ones are. */
const KEPT_RECORDS = 1 << 13;

export class HandoverFilter {
  private check: HandoverCheck | undefined = undefined;
  /** It is large, and most programs have no use for it. */
  private log: HandoverLog | undefined = undefined;
  /** The records after this time are held back. */
  private heldAfter = 0;
  private nextSkip = 0;
  private pausedUntil = EVENTS_SHOWN_WHOLE;
  private pause = SHORTEST_PAUSE;
  private timeWhenAsked = 0;
  /** Of the records that have been left out: each cell's last store, and the threads that they came from. */
  private readonly lastStores = new Map<number, { thread: number; record: Int32Array }>();
  private thinnedThreads: number[] = [];

  constructor(
    private readonly monitor: ThreadMonitor,
    private readonly tickets: TicketLocks,
    private readonly pass: Pass,
  ) {}

  /** While it is, the monitor is behind the run. */
  get isHolding(): boolean {
    return this.check !== undefined && this.log!.now > this.heldAfter;
  }

  /** Takes the record of a plain access or of `Atomics`; or else gives up all that it holds, and returns false. */
  take(stream: Stream, words: Int32Array, at: number): boolean {
    const tag: Tag = words[at] & TAG_MASK;
    if (this.check === undefined && (tag !== Tag.Store || !this.begin())) return false;
    const verdict = tag <= Tag.Store ? this.check!.take(stream.id, words, at) : Verdict.Refused;
    if (verdict === Verdict.Repeat) {
      if (this.log!.now >= this.nextSkip) this.skipOldest();
      return true;
    }
    if (verdict === Verdict.First) this.show(this.log!.now - 1);
    const site = this.monitor.options.sites![stream.siteOf(words[at])];
    // A loop that waits for one exact value has a fault of its own to look for.
    const isUnfit = (site.flags & SiteFlag.AwaitsEqual) !== 0 || isUnwatched(site);
    if (verdict === Verdict.Refused || isUnfit || this.log!.now >= LAST_TIME - LOG_ENTRIES) this.flush();
    return false;
  }

  /** Whether it has taken a record since the last call. */
  takeWasBusy(): boolean {
    const now = this.log?.now ?? 0;
    const wasBusy = now !== this.timeWhenAsked;
    this.timeWhenAsked = now;
    return wasBusy && this.isHolding;
  }

  /** Gives the monitor all that is held back. Whatever comes next is no part of this handover. */
  flush(): void {
    if (this.check === undefined) return;
    this.show(this.log!.now);
    this.check = undefined;
    this.pausedUntil = this.monitor.run.end + this.pause;
    this.pause = Math.min(2 * this.pause, LONGEST_PAUSE);
  }

  private begin(): boolean {
    const { monitor } = this;
    if (monitor.run.end < Math.max(this.pausedUntil, monitor.floor + EVENTS_SHOWN_WHOLE)) return false;
    this.log ??= new HandoverLog();
    this.log.now = this.heldAfter = 0;
    this.check = new HandoverCheck(
      this.log,
      (thread) => monitor.thread(thread).holdsNothing && !this.tickets.isWaiting(thread),
      (view, byte, value) => this.isCount(view, byte, value),
    );
    return true;
  }

  /** A load of a cell's resting value orders nothing, so the cell must have left that behind for good. */
  private isCount(view: number, byte: number, value: number): boolean {
    const cell = this.monitor.spaces.get(view >> 2).cellAt(byte);
    if (cell?.value !== value || this.tickets.has(view >> 2, byte)) return false;
    return cell.rest <= value && cell.number === 0 && !cell.waits?.size;
  }

  /** Leaves out the oldest held records, up to one that has not been repeated. */
  private skipOldest(): void {
    const [log, check] = [this.log!, this.check!];
    let end = this.heldAfter;
    while (end < log.now - KEPT_RECORDS && log.get(end + 1, Entry.Repeat) !== 0) end++;
    if (end > Math.max(check.metAt, this.heldAfter)) {
      // Until the threads have met, no one store could stand for the others.
      if (check.metAt > this.heldAfter) {
        check.lastStoresUpTo(check.metAt);
        this.passUpTo(check.metAt);
      }
      this.skipUpTo(end);
      this.pause = SHORTEST_PAUSE;
    }
    this.nextSkip = log.now + KEPT_RECORDS;
    if (this.nextSkip - this.heldAfter >= LOG_ENTRIES - 1 || log.now >= LAST_TIME - LOG_ENTRIES) this.flush();
  }

  private skipUpTo(end: number): void {
    const [log, check] = [this.log!, this.check!];
    for (let time = this.heldAfter + 1; time <= end; time++)
      log.set(log.get(time, Entry.Repeat), Entry.LeftOut, log.get(time, Entry.LeftOut) + 1);
    for (const time of check.lastStoresUpTo(end)) {
      const cell = cellAt(log.get(time, Word.View) >> 2, log.get(time, Word.Byte));
      this.lastStores.set(cell, { thread: log.get(time, Entry.Thread), record: log.recordAt(time).slice() });
    }
    this.thinnedThreads = check.threads.filter((_, seat) => check.involved & (1 << seat));
    this.heldAfter = end;
  }

  private show(until: number): void {
    this.passUpTo(until);
    this.heldAfter = this.log!.now;
    this.nextSkip = this.log!.now + KEPT_RECORDS;
    this.check!.noteShown();
  }

  private passUpTo(end: number): void {
    const log = this.log!;
    if (this.thinnedThreads.length > 0) this.bridge();
    for (let time = this.heldAfter + 1; time <= end; time++)
      this.pass(log.get(time, Entry.Thread), log.recordAt(time), log.get(time, Entry.LeftOut));
    this.heldAfter = end;
  }

  /**
   * Stands for the records that were left out, by the last store to each cell. A later load may need any of the others, each
   * of which followed all the threads. And what comes next may rest on a load that was left out.
   */
  private bridge(): void {
    this.meet();
    for (const { thread, record } of this.lastStores.values()) {
      record[Word.Before] = this.monitor.spaces.get(record[Word.View] >> 2).cellAt(record[Word.Byte])!.value;
      // It was counted as left out.
      this.pass(thread, record, -1);
    }
    this.meet();
    this.lastStores.clear();
    this.thinnedThreads = [];
  }

  private meet(): void {
    const { monitor, thinnedThreads } = this;
    for (const thread of thinnedThreads)
      for (const other of thinnedThreads) if (other !== thread) monitor.gate(thread, monitor.thread(other).last);
  }
}
