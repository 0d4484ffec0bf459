/** One thread's critical section, as `section-filter.ts` keeps it. */
import { PLAIN_WORDS, TAG_MASK, Tag, Word } from '../../vocabulary/records';

/** A section is kept as these words, followed by the records of its plain accesses. */
export enum Part {
  Taking,
  View,
  Byte,
  Rest,
  /** What the cell holds during the section. Whatever the tries did to it counts as done by the taking. */
  Taken,
  Release,
  Accesses,
}

const MOST_ACCESSES = 16;
const NOT_RELEASED = 0;

export interface Lock {
  view: number;
  byte: number;
  rest: number;
  value: number;
  holder: Visit | undefined;
  /** By thread, when it last released it. */
  releases: number[];
}

/** What a thread has done at a lock that it has yet to take. */
export interface Tries {
  /** How many sections had ended at the first. */
  since: number;
  /** The record of the latest. */
  latest: Int32Array;
  /** Whether one asked for the resting value, as only a lock's would. */
  hasAsked: boolean;
  /** Until then: the header of the loads that found the lock taken, or 0. */
  looks: number;
}

function mixed(hash: number, one: number, other: number): number {
  return Math.imul(Math.imul(hash ^ one, 0x85ebca6b) ^ other, 0x9e3779b1);
}

export class Visit {
  readonly section = new Int32Array(Part.Accesses + MOST_ACCESSES * PLAIN_WORDS);
  /** How many words of `section` are in use. It is 0 until the lock is taken. */
  length = 0;
  /** Of the words that most often tell two sections apart. */
  hash = 0;
  /** The lock that the thread is trying or holding, and the one that it has just released. */
  lock: Lock | undefined = undefined;
  released: Lock | undefined = undefined;
  tries: Tries | undefined = undefined;
  /** Where in `section` a read is whose write has yet to come, or 0. */
  private openRead = 0;

  constructor(readonly thread: number) {}

  /** The tries made no difference, once the lock is taken. */
  take(lock: Lock, words: Int32Array, at: number): void {
    const { section } = this;
    section[Part.Taking] = words[at];
    section[Part.View] = lock.view;
    section[Part.Byte] = lock.byte;
    section[Part.Rest] = lock.rest;
    section[Part.Taken] = lock.value = words[at + Word.After];
    section[Part.Release] = NOT_RELEASED;
    this.length = Part.Accesses;
    this.hash = mixed(this.thread, lock.view ^ (words[at] << 8), lock.byte);
    this.lock = lock;
    lock.holder = this;
    this.tries = undefined;
  }

  /** Adds a plain access, unless it is one too many, or a read that is no half of an update in place. */
  add(words: Int32Array, at: number): boolean {
    const { section, length, openRead } = this;
    const isRead = (words[at] & TAG_MASK) === Tag.Read;
    if (length === section.length || (isRead && openRead !== 0)) return false;
    const view = (section[length + 1] = words[at + 1]);
    const offset = (section[length + 2] = words[at + 2]);
    const lo = (section[length + 3] = words[at + 3]);
    const hi = (section[length + 4] = words[at + 4]);
    if (openRead === 0) this.hash = mixed(this.hash, view ^ ((words[at] + hi) << 8), offset + lo);
    else if (
      view !== section[openRead + 1] ||
      offset !== section[openRead + 2] ||
      lo !== section[openRead + 3] ||
      hi !== section[openRead + 4]
    )
      return false;
    section[length] = words[at];
    this.openRead = isRead ? length : 0;
    this.length = length + PLAIN_WORDS;
    return true;
  }

  get canEnd(): boolean {
    return this.openRead === 0;
  }
}

/** The records of a section, with its release if it has one. */
export function recordsOf(section: Int32Array): Int32Array[] {
  const atomic = (header: number, before: number, after: number): Int32Array =>
    Int32Array.of(header, section[Part.View], section[Part.Byte], 0, 0, before, after);
  const records = [atomic(section[Part.Taking], section[Part.Rest], section[Part.Taken])];
  for (let at: number = Part.Accesses; at < section.length; at += PLAIN_WORDS)
    records.push(section.subarray(at, at + PLAIN_WORDS));
  if (section[Part.Release] !== NOT_RELEASED)
    records.push(atomic(section[Part.Release], section[Part.Taken], section[Part.Rest]));
  return records;
}
