/** The latest records of a handover, in the order that they were merged. Each is known by its time, which starts at 1. */
import { ATOMIC_WORDS, PLAIN_WORDS, TAG_MASK, Tag, Word } from '../../vocabulary/records';

/** What is kept after a record's own words. */
export enum Entry {
  Thread = 7,
  /** The time of the next record of the same kind: thread, site and bytes. Or 0. */
  Repeat,
  /** How many of its kind were left out just before it. */
  LeftOut,
  /** For a plain access, the time of the one before it that read, or wrote, its first element. For a store, of the cell's next. */
  Neighbour,
  /** For a store, the threads whose held records it follows, as bits. */
  Follows,
}
const ENTRY_WORDS = 12;

export const LOG_ENTRIES = 1 << 17;

export class HandoverLog {
  /** The time of the newest entry. */
  now = 0;
  private readonly words = new Int32Array(LOG_ENTRIES * ENTRY_WORDS);

  add(thread: number, record: Int32Array, at: number): number {
    const { words } = this;
    const to = (++this.now & (LOG_ENTRIES - 1)) * ENTRY_WORDS;
    // This is the filter's hottest code, and the engine would not unroll a loop.
    const rest = (record[at] & TAG_MASK) <= Tag.Write ? Word.First : Word.Before;
    words[to + Word.Header] = record[at + Word.Header];
    words[to + Word.View] = record[at + Word.View];
    words[to + Word.Byte] = record[at + Word.Byte];
    words[to + rest] = record[at + rest];
    words[to + rest + 1] = record[at + rest + 1];
    words[to + Entry.Thread] = thread;
    words[to + Entry.Repeat] = words[to + Entry.LeftOut] = words[to + Entry.Neighbour] = 0;
    return this.now;
  }

  /** Whether an entry will still be there after the next one is added. */
  has(time: number): boolean {
    return time > 0 && time > this.now + 1 - LOG_ENTRIES;
  }

  get(time: number, word: Entry | Word): number {
    return this.words[(time & (LOG_ENTRIES - 1)) * ENTRY_WORDS + word];
  }

  set(time: number, word: Entry, value: number): void {
    this.words[(time & (LOG_ENTRIES - 1)) * ENTRY_WORDS + word] = value;
  }

  recordAt(time: number): Int32Array {
    const at = (time & (LOG_ENTRIES - 1)) * ENTRY_WORDS;
    return this.words.subarray(at, at + ATOMIC_WORDS);
  }

  /** Whether an entry is the same plain access as a record of this thread. */
  isAlike(time: number, thread: number, record: Int32Array, at: number): boolean {
    const { words } = this;
    const from = (time & (LOG_ENTRIES - 1)) * ENTRY_WORDS;
    for (let word = 0; word < PLAIN_WORDS; word++) if (words[from + word] !== record[at + word]) return false;
    return words[from + Entry.Thread] === thread;
  }
}
