import { Flag } from '../../vocabulary/events';
import { TAG_BITS } from '../../vocabulary/records';
import { grown } from '../run';
import type { Loop } from './loop';
import { Segment } from './segment';

const NO_WORDS = new Int32Array(0);
const REMEMBERED_TESTS = 4096;
const REMEMBERED_SENDS = 1 << 16;

/** Gives the monitor a record that a filter has held back, and says how many like it were left out just before. */
export type Pass = (thread: number, record: Int32Array, leftOut?: number) => void;

/** One thread's records that have yet to be merged, and what its later ones refer back to. */
export class Stream {
  /** They lie from `at` up to `end`. One array is used again and again, since dead ones pile up until a full collection. */
  words: Int32Array = NO_WORDS;
  at = 0;
  end = 0;
  /** No more chunks will come. */
  isEnded = false;
  flags: Flag = Flag.None;
  readonly segment: Segment;
  /** From the thread's own site numbers to the index's. */
  sites: Int32Array = new Int32Array(1);
  readonly markNames = new Map<number, string>();
  /** How often it has waited for a plain write to explain an atomic cell's value. */
  surprises = 0;
  sendCount = 0;
  loop: Loop | undefined = undefined;
  /** The method and path of recent requests, if the user asked for strings. */
  readonly requests = new Map<number, string>();
  private readonly tests: [since: number, test: number][] = [];
  private sends: number[] = [];

  constructor(readonly id: number) {
    this.segment = new Segment(id);
  }

  get isFinished(): boolean {
    return this.isEnded && this.queuedWords === 0;
  }

  get queuedWords(): number {
    return this.end - this.at;
  }

  enqueue(chunk: Int32Array): void {
    const { words, at, end, queuedWords } = this;
    if (at >= queuedWords || end + chunk.length > words.length) {
      const needed = queuedWords + chunk.length;
      // The slack keeps a long queue from being moved for each chunk.
      if (needed + queuedWords > words.length) this.words = new Int32Array(2 * needed);
      this.words.set(words.subarray(at, end));
      this.at = 0;
      this.end = queuedWords;
    }
    this.words.set(chunk, this.end);
    this.end += chunk.length;
  }

  /** Lets go of what a finished thread no longer needs. */
  letGo(): void {
    this.loop = undefined;
    this.words = NO_WORDS;
    this.at = this.end = 0;
  }

  /** A thread uses few of its sites, and an array with wide holes would become a hash table. */
  addSite(own: number, site: number): void {
    if (own >= this.sites.length) this.sites = grown(this.sites, 2 * own);
    this.sites[own] = site;
  }

  /** The index's number for the site in a record's first word. */
  siteOf(header: number): number {
    return this.sites[header >>> TAG_BITS] ?? 0;
  }

  /** The test that the thread was working for at a position among the threads. */
  testAt(position: number): number {
    return this.tests.findLast(([since]) => since <= position)?.[1] ?? 0;
  }

  workFor(test: number, since: number): void {
    if (test !== (this.tests.at(-1)?.[1] ?? 0) && this.tests.push([since, test]) > 2 * REMEMBERED_TESTS)
      this.tests.splice(0, REMEMBERED_TESTS);
  }

  addSend(position: number): void {
    this.sends[this.sendCount++ % REMEMBERED_SENDS] = position;
  }

  /** For a send too old to be remembered, a later one: that orders more, never less. */
  send(number: number): number {
    return this.sends[Math.max(number, this.sendCount - REMEMBERED_SENDS) % REMEMBERED_SENDS] ?? 0;
  }

  forgetPositions(): void {
    this.sends = [];
  }
}
