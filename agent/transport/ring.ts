import { type Note, RING_WORDS, TAG_BITS, Tag } from '../../vocabulary/records';
import { atomics, max, min, stringify, uncurry } from '../platform/builtins';
import { type Arena, Slot, slotAt } from './arena';

const MASK = RING_WORDS - 1;
const { load, store } = atomics;
const writeText = uncurry((Buffer.prototype as { ucs2Write(): number }).ucs2Write);
const KEEPS_STORES_IN_ORDER = process.arch === 'x64';

/** A store that others see only after the ones before it. On x64 every store is one, and far cheaper than an atomic one. */
export function storeLast(words: Int32Array, index: number, value: number): void {
  if (KEEPS_STORES_IN_ORDER) words[index] = value;
  else store(words, index, value);
}

function bytesOf(words: Int32Array): Uint8Array {
  return new Uint8Array(words.buffer, words.byteOffset, words.byteLength);
}

/** The writing end of one thread's ring. A record is filled in at `reserve`, and counts from `commit`. */
export class Ring {
  words: Int32Array;
  /** How many words were ever written, modulo 2^32. */
  head = 0;
  /** Whether it has been given anything that could be part of a finding between tasks. */
  hasWork = false;
  /** Called before records become final, so that no range among them grows any more. */
  onPublish: () => void = () => {};
  /** Called when the ring needs a monitor to drain it. */
  onPressure: () => void = () => {};
  private bytes: Uint8Array;
  private control: Int32Array;
  private readonly at: number;
  /** Up to here there is room, and no need to look at the monitor. */
  private limit = RING_WORDS / 2;
  private isClosed = false;

  constructor(
    readonly arena: Arena,
    readonly slot: number,
    readonly thread: number,
  ) {
    this.words = arena.ring(max(slot, 0));
    this.bytes = bytesOf(this.words);
    this.control = arena.control;
    this.at = slotAt(max(slot, 0));
    if (slot < 0) this.close();
  }

  get isOpen(): boolean {
    return !this.isClosed;
  }

  noteTick(isIdle: boolean): void {
    const word = this.at + Slot.IdleTicks;
    if (this.isOpen) store(this.control, word, isIdle ? this.control[word] + 1 : 0);
  }

  noteSleep(isAsleep: boolean): void {
    this.control[this.at + Slot.IsAsleep] = isAsleep ? 1 : 0;
  }

  reserve(size: number): number {
    if (((this.limit - this.head) | 0) < size) this.makeRoom(size);
    return this.head & MASK;
  }

  commit(size: number): void {
    this.control[this.at + Slot.Written] = this.head = (this.head + size) | 0;
  }

  publish(): void {
    this.onPublish();
    storeLast(this.control, this.at + Slot.Published, this.head);
  }

  write(tag: Tag, site: number, size: number, first: number = 0, second: number = 0): void {
    const at = this.reserve(size);
    const { words } = this;
    words[at] = tag | (site << TAG_BITS);
    if (size > 1) words[at + 1] = first;
    if (size > 2) words[at + 2] = second;
    this.commit(size);
  }

  note(note: Note): void {
    const text = stringify(note);
    const size = 2 + ((text.length + 1) >> 1);
    const at = this.reserve(size);
    const { words } = this;
    words[at] = Tag.Note;
    words[at + 1] = text.length;
    if (text.length & 1) words[at + size - 1] = 0;
    writeText(this.bytes, text, 4 * (at + 2), 2 * text.length);
    this.commit(size);
  }

  /** From now on records go nowhere, and the program runs on. */
  close(): void {
    this.onPublish();
    this.isClosed = true;
    this.words = new Int32Array(RING_WORDS);
    this.bytes = bytesOf(this.words);
    this.control = new Int32Array(this.at + Slot.Consumed + 1);
  }

  private makeRoom(size: number): void {
    const untilEnd = RING_WORDS - (this.head & MASK);
    const padding = untilEnd < size ? untilEnd : 0;
    this.publish();
    const unread = (this.head - load(this.control, this.at + Slot.Consumed)) | 0;
    if (!this.isClosed && unread + padding + size > RING_WORDS / 2) this.onPressure();
    let consumed = this.head;
    while (!this.isClosed) {
      consumed = load(this.control, this.at + Slot.Consumed);
      if (((consumed + RING_WORDS - this.head) | 0) >= padding + size) break;
      if (!this.arena.awaitChange(this.at + Slot.Consumed, consumed)) this.close();
    }
    if (padding > 0) {
      this.words[this.head & MASK] = Tag.Padding | (padding << TAG_BITS);
      this.commit(padding);
    }
    const room = this.isClosed ? RING_WORDS : (consumed + RING_WORDS - this.head) | 0;
    this.limit = (this.head + max(size, min(room, RING_WORDS - (this.head & MASK), RING_WORDS / 4))) | 0;
    this.arena.wakeMonitor();
  }
}

/** This thread's ring. */
export let ring: Ring;

export function attachRing(attached: Ring): void {
  ring = attached;
}
