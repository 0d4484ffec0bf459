/**
 * What a thread writes to its ring, and what a recording holds: records of 32-bit words. The first word has
 * the tag in its low bits and the site above them. A `view` word is a buffer's number times 4, plus the
 * base-2 logarithm of the element size.
 */
import type { Site } from '../sites';

export enum Tag {
  /** Fills the end of a ring; the site is its length. */
  Padding,
  /** Length in characters, then a `Note` as JSON, two characters a word. */
  Note,
  /** View, byte offset, first element, end element. */
  Read,
  Write,
  /** View, byte offset, stripe, sequence number, value before, value after. */
  Load,
  Store,
  Update,
  FailedCompare,
  Wait,
  Wake,
  Notify,
  /** Route, thread or -1 for any, stripe, sequence number. An acquire follows the earlier releases on its route. */
  Release,
  Acquire,
  /** The thread's next message; starting a worker is one too. */
  Send,
  /** Thread, and the number of its message. */
  Receive,
  /** The thread that has ended. */
  Join,
  /** The site is 1 while findings are not wanted, and 0 after. */
  Quiet,
}

export const TAG_BITS = 5;
export const TAG_MASK = (1 << TAG_BITS) - 1;
export const STRIPES = 256;

const SIZES = [1, 2, 5, 5, 7, 7, 7, 7, 7, 7, 7, 5, 5, 1, 3, 2, 1];

/** The length in words of the record at `at`, or 0 if there is no such record. */
export function sizeOf(words: Int32Array, at: number): number {
  const tag = words[at] & TAG_MASK;
  if (tag === Tag.Padding) return words[at] >>> TAG_BITS;
  if (tag === Tag.Note) return words[at + 1] >= 0 ? 2 + Math.ceil(words[at + 1] / 2) : 0;
  return SIZES[tag] ?? 0;
}

/** Host orderings that carry no message of ours. */
export enum Route {
  Internal,
  PortClosed,
  ThreadMessage,
  WebLock,
}

/** Sites are numbered by each thread for itself, and described before their first use. */
export type Note =
  | { note: 'site'; id: number; site: Site }
  | { note: 'stack'; id: number; site: number; caller: number }
  | { note: 'worker'; thread: number; site: number }
  | { note: 'limit'; text: string }
  /** A thread could not be recorded, so nothing later can be trusted. */
  | { note: 'stop' };

export function readNote(words: Int32Array, at: number): Note {
  const characters = new Uint16Array(words.buffer, words.byteOffset + 4 * (at + 2), words[at + 1]);
  let text = '';
  for (let from = 0; from < characters.length; from += 4096) text += String.fromCharCode(...characters.subarray(from, from + 4096));
  return JSON.parse(text) as Note;
}
