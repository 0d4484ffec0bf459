/**
 * Vector clocks. Nearly every event of a busy run has one of its own, and so many long-lived arrays would keep the garbage
 * collector busier than the analysis. So a thread changes its clock in place, and events refer to copies in typed arrays.
 */
import { type Run, grown } from '../run';

/** Says where a copy is: its block in the high bits, and its place there in the low ones. */
export type ClockCopy = number;
export const NO_CLOCK: ClockCopy = 0;

const PLACE_BITS = 14;
const BLOCK_WORDS = 1 << PLACE_BITS;
const MOST_BLOCKS = 1 << 17;
const FORGOTTEN = new Int32Array(1);

/** For each thread, the position of the last of its events that must have run. */
export class Clock {
  entries: Int32Array = new Int32Array(4);
  length = 0;
  /** Its latest copy, and the block that was being filled then; or -1 if it has changed since. */
  copy = NO_CLOCK;
  copiedIn = -1;

  at(thread: number): number {
    return thread < this.length ? this.entries[thread] : 0;
  }

  /** Takes in an event of `owner`, and the clock that it had. */
  join(owner: number, position: number, copies: ClockCopies, copy: ClockCopy): void {
    const block = copies.blockOf(copy);
    const start = (copy & (BLOCK_WORDS - 1)) + 1;
    const length = copies.lengthOf(copy);
    if (length > this.length || owner >= this.length) this.grow(Math.max(length, owner + 1));
    const { entries } = this;
    for (let thread = 0; thread < length; thread++)
      if (block[start + thread] > entries[thread]) entries[thread] = block[start + thread];
    if (position > entries[owner]) entries[owner] = position;
    this.copiedIn = -1;
  }

  private grow(length: number): void {
    this.length = length;
    if (length > this.entries.length) this.entries = grown(this.entries, 2 * length);
  }
}

/** The copies, each with its length first, for as long as the run remembers an event that refers to them. */
export class ClockCopies {
  /** Block 0 is never filled, so that `NO_CLOCK` is a clock with no entries. */
  private readonly blocks: Int32Array[] = [FORGOTTEN];
  /** The blocks in use, oldest first, each with the last event that can refer to it. */
  private readonly filled: { number: number; until: number }[] = [];
  private current = 0;
  /** How many blocks have been begun. */
  private begun = 0;
  private used = BLOCK_WORDS;

  constructor(private readonly run: Run) {}

  copyOf(clock: Clock): ClockCopy {
    return clock.copiedIn === this.begun ? clock.copy : this.add(clock);
  }

  blockOf(copy: ClockCopy): Int32Array {
    return this.blocks[copy >> PLACE_BITS];
  }

  lengthOf(copy: ClockCopy): number {
    const block = this.blockOf(copy);
    return block === FORGOTTEN ? 0 : block[copy & (BLOCK_WORDS - 1)];
  }

  at(copy: ClockCopy, thread: number): number {
    return thread < this.lengthOf(copy) ? this.blockOf(copy)[(copy & (BLOCK_WORDS - 1)) + 1 + thread] : 0;
  }

  private add(clock: Clock): ClockCopy {
    const { entries, length } = clock;
    if (this.used + length >= BLOCK_WORDS) this.beginBlock(length + 1);
    const block = this.blocks[this.current];
    const at = this.used;
    block[at] = length;
    for (let thread = 0; thread < length; thread++) block[at + 1 + thread] = entries[thread];
    this.used = at + 1 + length;
    clock.copiedIn = this.begun;
    return (clock.copy = (this.current << PLACE_BITS) | at);
  }

  private beginBlock(leastWords: number): void {
    const { blocks, filled, run } = this;
    let spare: Int32Array | undefined;
    if (this.current !== 0) filled.push({ number: this.current, until: run.end });
    while (filled.length > 0 && filled[0].until < run.horizon) {
      const { number } = filled.shift()!;
      spare = blocks[number];
      blocks[number] = FORGOTTEN;
    }
    this.current = 1 + (this.begun++ % (MOST_BLOCKS - 1));
    blocks[this.current] =
      spare && spare.length >= leastWords ? spare : new Int32Array(Math.max(BLOCK_WORDS, leastWords));
    this.used = 0;
  }
}
