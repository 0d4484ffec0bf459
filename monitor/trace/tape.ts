/** A first pass's events as numbers, so that a second pass need not read the text again. */
import type { Effect } from './event';

/** Somewhere outside memory to keep blocks of one length. */
export interface Scratch {
  /** Returns false if there is no room. */
  write(block: Int32Array): boolean;
  /** Fills `block` with the next one that was written. */
  read(block: Int32Array): void;
}

export type EventSink = (thread: number, effect: Effect, object: number, site: number) => void;

const WORDS = 3;
const BLOCK_WORDS = WORDS << 15;
const EFFECT_BITS = 4;

function play(block: Int32Array, length: number, sink: EventSink): void {
  for (let at = 0; at < length; at += WORDS)
    sink(block[at] >> EFFECT_BITS, block[at] & ((1 << EFFECT_BITS) - 1), block[at + 1], block[at + 2]);
}

export class Tape {
  /** Whether it has every event. */
  isWhole = true;
  private readonly block = new Int32Array(BLOCK_WORDS);
  private length = 0;
  private written = 0;

  constructor(private readonly scratch: Scratch | undefined) {}

  add(thread: number, effect: Effect, object: number, site: number): void {
    const { block } = this;
    if (this.length === BLOCK_WORDS) {
      this.isWhole &&= this.scratch?.write(block) ?? false;
      this.written++;
      this.length = 0;
    }
    block[this.length++] = (thread << EFFECT_BITS) | effect;
    block[this.length++] = object;
    block[this.length++] = site;
  }

  /** It can be called once, on a tape that is whole. */
  play(sink: EventSink): void {
    const earlier = new Int32Array(this.written > 0 ? BLOCK_WORDS : 0);
    for (let i = 0; i < this.written; i++) {
      this.scratch!.read(earlier);
      play(earlier, BLOCK_WORDS, sink);
    }
    play(this.block, this.length, sink);
  }
}
