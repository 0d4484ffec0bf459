/**
 * What a thread writes to its ring, and what a recording holds: records of 32-bit words. The first word has
 * the tag in its low bits and the site above them. A `view` word is a buffer's number times 4, plus the
 * base-2 logarithm of the element size.
 */
import type { Site } from './sites';
import type { StoreNote } from './stores';

export enum Tag {
  /** Fills the end of a ring; the site is its length. */
  Padding,
  /** Length in characters, then a `Note` as JSON, two characters a word. */
  Note,
  /** View, byte offset, first element, end element. */
  Read,
  Write,
  /** View, byte offset, stripe, sequence number, value before, value after. A load with a lower value after is only tested for being above that. */
  Load,
  Store,
  Update,
  FailedCompare,
  Wait,
  Wake,
  /** Since version 2, one that woke nobody has another value after than before. */
  Notify,
  /** Route with a key above its low byte, thread or -1 for any, stripe, sequence number. An acquire follows the earlier releases of its route and key. */
  Release,
  Acquire,
  /** The thread's next message; starting a worker is one too. */
  Send,
  /** Thread, and the number of its message. */
  Receive,
  /** The thread that has ended. */
  Join,
  /** The site is the current test times 2, plus 1 while findings are not wanted. */
  Context,
  /** The edges of a declared window. */
  Begin,
  End,
  /** The number of its name, its target's kind, and the target. */
  Mark,
  /** The rest is about the thread's own event loop. A new turn: the frame and call site that scheduled it, and whether it can be held back. Turn 1 needs no record. */
  Turn,
  /** The turn that this one follows; the site is the kind of edge. */
  Edge,
  /** The number of the HTTP request that the turn works for. */
  Request,
  /** The site, or for a dependency's site all of theirs, is not recorded for the rest of the turn. Version 1 names no site. */
  Gap,
  /** Its number, its caller's, the call site, the enclosing frame's, and its own former number; the site is its test times 4, plus its mode. */
  Frame,
  /** Object, key, frame, call site or 0 if the access is the frame's own, flags, value. */
  HeapRead,
  HeapWrite,
  /** The turn in which the last frame began, if that is an earlier one. Since version 2. */
  Began,
  /** A hash of the last frame's arguments. Since version 2. */
  Given,
}

/** The words of a record of shared memory. */
export enum Word {
  Header,
  View,
  Byte,
  /** A plain access has its elements where a record of `Atomics` has its stripe and its sequence number. */
  First,
  End,
  Stripe = First,
  Sequence = End,
  Before = 5,
  After,
}

export const TAG_BITS = 5;
export const TAG_MASK = (1 << TAG_BITS) - 1;
/** The size of a ring, and so the most words in one frame of a recording. */
export const RING_WORDS = 1 << 17;
/** Atomic cells are spread over this many stripes, each of which numbers its own operations. */
export const STRIPES = 256;
/** A frame's number is good until this many more have been given out. */
export const REMEMBERED_FRAMES = 1 << 16;

const SIZES = [1, 2, 5, 5, 7, 7, 7, 7, 7, 7, 7, 5, 5, 1, 3, 2, 1, 1, 1, 4, 3, 2, 2, 1, 6, 7, 7, 2, 2];
export const PLAIN_WORDS = SIZES[Tag.Read];
export const ATOMIC_WORDS = SIZES[Tag.Load];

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

/** A value or a shared buffer is the same target in every thread; an object is its own thread's. */
export enum TargetKind {
  None,
  Value,
  Object,
  Shared,
}

/** Sites are numbered by each thread for itself, and described before their first use. */
export type Note =
  | { note: 'site'; id: number; site: Site }
  | { note: 'stack'; id: number; site: number; caller: number }
  | { note: 'worker'; thread: number; site: number }
  | { note: 'limit'; text: string }
  | { note: 'test'; id: number; name: string; file: string }
  | { note: 'mark'; id: number; name: string }
  /** `constants` has the hash of each target that the rule names. */
  | { note: 'rule'; text: string; constants: Record<string, number> }
  | { note: 'request'; number: number; text: string }
  /** A thread could not be recorded, so nothing later can be trusted. */
  | { note: 'stop' }
  /** Code that is not recorded shares this buffer, so nothing in it is reported. */
  | { note: 'unseen memory'; space: number }
  | StoreNote;

/** The program may replace it later. */
const { ucs2Slice } = Buffer.prototype as { ucs2Slice(): string };

export function readNote(words: Int32Array, at: number): Note {
  const bytes = new Uint8Array(words.buffer, words.byteOffset + 4 * (at + 2), 2 * words[at + 1]);
  return JSON.parse(Reflect.apply(ucs2Slice, bytes, [])) as Note;
}

export function targetName(kind: TargetKind, target: number, thread: number): string | undefined {
  return kind === TargetKind.None ? undefined : `${kind}:${target}${kind === TargetKind.Object ? `:${thread}` : ''}`;
}
