import { Flag, Op } from '../../vocabulary/events';
import type { TestId } from '../../vocabulary/plans';
import {
  type Note,
  STRIPES,
  TAG_BITS,
  TAG_MASK,
  Tag,
  Word,
  readNote,
  sizeOf,
  targetName,
} from '../../vocabulary/records';
import type { ThreadMonitor } from '../threads/monitor';
import { isUnwatched } from '../threads/sites';
import { TicketLocks } from '../threads/tickets';
import { Filters } from './filters';
import type { Loop } from './loop';
import type { SiteIndex } from './site-index';
import { Stream } from './stream';

const ATOMIC_OPS = [Op.Load, Op.Store, Op.Update, Op.Load, Op.Wait, Op.Wake, Op.Notify];

const TRIES_PER_SURPRISE = 16;
const MOST_SURPRISE_TRIES = 256;
const REMEMBERED_REQUESTS = 10_000;

function byteOf(words: Int32Array, at: number, element: number): number {
  return words[at + Word.Byte] + (element << (words[at + Word.View] & 3));
}

export interface MergerSinks {
  newThreadMonitor(): ThreadMonitor;
  newLoop(stream: Stream): Loop;
  /** `position` is the mark's among the threads. */
  onMark(stream: Stream, site: number, name: string, target: string | undefined, position: number): void;
  onTest(id: number, test: TestId): void;
  onRule(text: string, constants: Record<string, number>): void;
  onLimit(text: string): void;
}

/**
 * Merges the threads' records into one run. Only synchronisation has an order of its own: a number for each
 * stripe of atomic cells, and one for each message. Plain accesses go just before their thread's next such record.
 */
export class Merger {
  readonly streams = new Map<number, Stream>();
  /** For each worker, the site that started it. */
  readonly origins = new Map<number, number>();
  /** The buffers that code which is not recorded has a part in. */
  readonly unseenSpaces = new Set<number>();
  threads!: ThreadMonitor;
  events = 0;
  private tickets!: TicketLocks;
  private filters!: Filters;
  private finishedTurns = 0;
  private isStopped = false;
  private readonly active = new Set<Stream>();
  private readonly sequence = new Int32Array(STRIPES);
  /** For each route, each thread's last release. */
  private readonly releases = new Map<number, Map<number, number>>();

  constructor(
    private readonly index: SiteIndex,
    private readonly sinks: MergerSinks,
  ) {
    this.beginMonitor();
  }

  /** Whether some records wait for one that has not arrived. */
  get isBlocked(): boolean {
    return [...this.active].some(({ queuedWords }) => queuedWords > 0);
  }

  get loops(): Loop[] {
    return [...this.active].flatMap(({ loop }) => loop ?? []);
  }

  get turns(): number {
    return this.loops.reduce((sum, { turns }) => sum + turns, this.finishedTurns);
  }

  stream(id: number): Stream {
    if (!this.streams.has(id)) this.streams.set(id, new Stream(id));
    return this.streams.get(id)!;
  }

  /** Copies whole records, which must have been checked if they come from outside. An empty chunk ends the thread. */
  feed(id: number, chunk: Int32Array): void {
    const stream = this.stream(id);
    this.active.add(stream);
    if (chunk.length === 0) stream.isEnded = true;
    else stream.enqueue(chunk);
  }

  /** Merges all that can be merged, and says whether there was anything. */
  advance(): boolean {
    let hasMoved = false;
    // What an idle thread has done came before what the busy ones do next.
    for (const stream of this.active)
      if (stream.queuedWords === 0 && !stream.segment.isGathering) this.flushSegment(stream);
    for (let moved = true; moved;) {
      moved = false;
      for (const stream of this.active)
        if (stream.queuedWords > 0 && this.drain(stream, false)) hasMoved = moved = true;
    }
    if (this.threads.isFull) this.startAfresh();
    return hasMoved;
  }

  /** Merges all that is there, and waits for no plain write that has yet to be published. */
  catchUp(): void {
    for (let tries = 0; this.advance() || (this.isBlocked && ++tries <= TRIES_PER_SURPRISE);) continue;
  }

  /** Gives up on a record that will never come, which only a damaged run can need. */
  unblock(): void {
    const stream = [...this.active].find(({ queuedWords }) => queuedWords > 0);
    if (!stream) return;
    this.sinks.onLimit("Some of one thread's records were lost, so nothing was reordered across that point.");
    this.filters.flush();
    for (const other of this.threads.threads) this.threads.gate(stream.id, other.last);
    this.drain(stream, true);
  }

  /** Hands over the plain accesses that are still being gathered; unless `all`, only those of threads that have made none since the last call. */
  flush(all: boolean): void {
    if (all || !this.filters.takeWasBusy()) this.filters.flush();
    for (const stream of this.active) {
      if (all || stream.isFinished || !stream.segment.wasBusy) this.flushSegment(stream);
      stream.segment.wasBusy = false;
      if (!stream.isFinished) continue;
      stream.loop?.monitor.examine();
      stream.loop?.stores?.settle(true);
      this.finishedTurns += stream.loop?.turns ?? 0;
      stream.letGo();
      this.active.delete(stream);
    }
  }

  private drain(stream: Stream, force: boolean): boolean {
    const { words, at: first, end } = stream;
    let at = first;
    while (at < end && this.take(stream, words, at, force && at === first)) stream.at = at += sizeOf(words, at);
    return at > first;
  }

  /** Returns false if the record has to wait for another thread's. */
  private take(stream: Stream, words: Int32Array, at: number, force: boolean): boolean {
    const tag: Tag = words[at] & TAG_MASK;
    if (this.isStopped) return true;
    if (tag >= Tag.Turn) {
      (stream.loop ??= this.sinks.newLoop(stream)).take(words, at, stream.sites);
      if (tag !== Tag.HeapRead && tag !== Tag.HeapWrite) return true;
    } else if (tag === Tag.Read || tag === Tag.Write) {
      if (!this.filters.take(stream, words, at)) this.takePlain(stream, words, at);
    } else if (tag >= Tag.Load && tag <= Tag.Acquire) {
      if (!this.takeInSequence(stream, words, at, force)) return false;
    } else return this.takeOther(stream, words, at, force);
    this.events++;
    return true;
  }

  private takeInSequence(stream: Stream, words: Int32Array, at: number, force: boolean): boolean {
    const tag: Tag = words[at] & TAG_MASK;
    const stripe = words[at + Word.Stripe] & (STRIPES - 1);
    // A number repeats when its first owner was terminated before counting it.
    const ahead = (words[at + Word.Sequence] - this.sequence[stripe]) | 0;
    if (ahead > 0 && !force) return false;
    if (tag > Tag.Notify) this.filters.flush();
    if (tag > Tag.Notify || !this.filters.take(stream, words, at)) {
      if (tag <= Tag.Wait && !force && this.awaitsPlainWrite(stream, words, at)) return false;
      this.takeOrdered(stream, words, at);
    }
    if (ahead >= 0) this.sequence[stripe] = words[at + Word.Sequence] + 1;
    return true;
  }

  private takeOther(stream: Stream, words: Int32Array, at: number, force: boolean): boolean {
    const tag: Tag = words[at] & TAG_MASK;
    const site = stream.siteOf(words[at]);
    const other = tag === Tag.Receive || tag === Tag.Join ? this.stream(words[at + 1]) : undefined;
    if (other && !force && !other.isFinished && (tag === Tag.Join || other.sendCount <= words[at + 2])) return false;
    if (tag !== Tag.Padding) this.filters.flush();
    if (other) {
      if (tag === Tag.Join) this.flushSegment(other);
      this.flushSegment(stream);
      this.threads.gate(stream.id, tag === Tag.Join ? this.threads.thread(other.id).last : other.send(words[at + 2]));
      const position = this.threads.step(stream.id, Op.Follow, site);
      // A worker works for whichever test last sent it something.
      if (tag === Tag.Receive && stream.id !== 0) stream.workFor(other.testAt(other.send(words[at + 2])), position);
    } else if (tag === Tag.Begin || tag === Tag.End) {
      this.flushSegment(stream);
      this.threads.step(stream.id, tag === Tag.Begin ? Op.Begin : Op.End, site);
    } else if (tag === Tag.Mark) {
      this.flushSegment(stream);
      const target = targetName(words[at + 2], words[at + 3], stream.id);
      this.sinks.onMark(
        stream,
        site,
        stream.markNames.get(words[at + 1]) ?? '',
        target,
        this.threads.step(stream.id, Op.Mark, site),
      );
    } else if (tag === Tag.Send) {
      this.flushSegment(stream);
      stream.addSend(this.threads.step(stream.id, Op.Signal, site));
    } else {
      if (tag === Tag.Note) this.takeNote(stream, readNote(words, at));
      if (tag === Tag.Context) {
        this.flushSegment(stream);
        stream.flags = (words[at] >>> TAG_BITS) & 1 ? Flag.Quiet : Flag.None;
        if (stream.id === 0) stream.workFor(words[at] >>> (TAG_BITS + 1), this.threads.run.end + 1);
      }
      return true;
    }
    this.events++;
    return true;
  }

  /** A plain write has no place in the order, and may be published after the atomic read that saw it. */
  private awaitsPlainWrite(stream: Stream, words: Int32Array, at: number): boolean {
    if (!this.isSurprising(words, at) || isUnwatched(this.index.sites[stream.siteOf(words[at])])) return false;
    for (const other of this.active) this.flushSegment(other);
    return (
      this.isSurprising(words, at) &&
      ++stream.surprises % TRIES_PER_SURPRISE !== 0 &&
      stream.surprises < MOST_SURPRISE_TRIES
    );
  }

  private isSurprising(words: Int32Array, at: number): boolean {
    const view = words[at + Word.View];
    const byte = words[at + Word.Byte];
    if (this.tickets.has(view >> 2, byte)) return false;
    return this.threads.isSurprising(view >> 2, byte, 1 << (view & 3), words[at + Word.Before]);
  }

  private takePlain(stream: Stream, words: Int32Array, at: number): void {
    const op = (words[at] & TAG_MASK) === Tag.Read ? Op.Read : Op.Write;
    const site = stream.siteOf(words[at]);
    const lo = byteOf(words, at, words[at + Word.First]);
    const hi = byteOf(words, at, words[at + Word.End]);
    const isRange = words[at + Word.End] - words[at + Word.First] > 1;
    while (!stream.segment.add(this.threads, op, site, words[at + Word.View] >> 2, lo, hi, isRange))
      this.flushSegment(stream);
  }

  private takeOrdered(stream: Stream, words: Int32Array, at: number): void {
    const { threads } = this;
    const tag: Tag = words[at] & TAG_MASK;
    const site = stream.siteOf(words[at]);
    this.flushSegment(stream);
    const view = words[at + Word.View];
    if (tag <= Tag.Notify) {
      const before = words[at + Word.Before];
      const after = words[at + Word.After];
      const access = {
        op: ATOMIC_OPS[tag - Tag.Load],
        site,
        space: view >> 2,
        lo: words[at + Word.Byte],
        width: 1 << (view & 3),
        before,
        after: tag === Tag.Load ? before : after,
        threshold: tag === Tag.Load && after < before ? after : undefined,
        flags: stream.flags | (tag === Tag.FailedCompare ? Flag.Compare : 0),
      };
      if (tag <= Tag.Wait) this.tickets.take(stream.id, access);
      else threads.wakeUp(stream.id, access);
    } else if (tag === Tag.Release) {
      if (!this.releases.has(view)) this.releases.set(view, new Map());
      this.releases.get(view)!.set(stream.id, threads.step(stream.id, Op.Signal, site));
    } else {
      for (const [thread, position] of this.releases.get(view) ?? [])
        if (words[at + 2] < 0 || words[at + 2] === thread) threads.gate(stream.id, position);
      threads.step(stream.id, Op.Follow, site);
    }
  }

  private takeNote(stream: Stream, note: Note): void {
    const local = (id: number): number => stream.sites[id] ?? 0;
    if (note.note === 'site') stream.addSite(note.id, this.index.add(note.site));
    else if (note.note === 'stack')
      stream.addSite(note.id, this.index.withCaller(local(note.site), local(note.caller)));
    else if (note.note === 'worker') this.origins.set(note.thread, local(note.site));
    else if (note.note === 'limit') this.sinks.onLimit(note.text);
    else if (note.note === 'test') this.sinks.onTest(note.id, { file: note.file, name: note.name });
    else if (note.note === 'mark') stream.markNames.set(note.id, note.name);
    else if (note.note === 'rule') this.sinks.onRule(note.text, note.constants);
    else if (note.note === 'unseen memory') this.unseenSpaces.add(note.space);
    else if (note.note === 'stop') this.isStopped = true;
    else if (note.note === 'request')
      stream.requests.set(note.number, note.text).delete(note.number - REMEMBERED_REQUESTS);
    else (stream.loop ??= this.sinks.newLoop(stream)).takeStoreNote(note, stream.sites);
  }

  private flushSegment(stream: Stream): void {
    if (!stream.segment.isEmpty) stream.segment.flush(this.threads, stream.flags);
  }

  private beginMonitor(): void {
    this.threads = this.sinks.newThreadMonitor();
    this.tickets = new TicketLocks(this.threads, this.index.sites);
    this.filters = new Filters(this.threads, this.tickets, (thread, record, leftOut = 0) =>
      this.takeHeld(this.stream(thread), record, leftOut),
    );
  }

  private takeHeld(stream: Stream, record: Int32Array, leftOut: number): void {
    const isPlain = (record[Word.Header] & TAG_MASK) <= Tag.Write;
    if (leftOut !== 0) {
      const elements = isPlain ? [record[Word.First], record[Word.End]] : [0, 1];
      const [lo, hi] = elements.map((element) => byteOf(record, 0, element));
      const site = stream.siteOf(record[Word.Header]);
      this.threads.leftOut.add({ thread: stream.id, site, isPlain, lo, hi, count: leftOut });
    }
    if (isPlain) this.takePlain(stream, record, 0);
    else this.takeOrdered(stream, record, 0);
  }

  private startAfresh(): void {
    this.filters.flush();
    this.threads.finish();
    this.beginMonitor();
    this.releases.clear();
    for (const stream of this.streams.values()) stream.forgetPositions();
  }
}
