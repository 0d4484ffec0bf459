/** A first pass's blocks of events, so that a second pass need not read the text again. */
import { BLOCK_WORDS } from './blocks';

/** Somewhere outside memory to keep blocks of one length. */
export interface Scratch {
  /** Returns false if there is no room. */
  write(block: Int32Array): boolean;
  /** Fills `block` with the next one that was written. */
  read(block: Int32Array): void;
}

export class Tape {
  /** Whether it has every event. */
  isWhole = true;
  private written = 0;
  private last: Int32Array = new Int32Array(0);

  constructor(private readonly scratch: Scratch | undefined) {}

  /** Only the last block is short. */
  add(block: Int32Array): void {
    if (block.length < BLOCK_WORDS) this.last = block;
    else if ((this.isWhole &&= this.scratch?.write(block) ?? false)) this.written++;
  }

  /** It can be called once, on a tape that is whole. */
  *blocks(): Generator<Int32Array> {
    const block = new Int32Array(BLOCK_WORDS);
    for (let i = 0; i < this.written; i++) {
      this.scratch!.read(block);
      yield block;
    }
    yield this.last;
  }
}
