const FIRST_SLOTS = 256;
const KEY_WORDS = 2;

/**
 * A few positions for each key of each object. A run meets objects by the hundred thousand, and a `Map` for each
 * would keep the garbage collector busier than the analysis. An entry's first position is its newest, and never 0.
 */
export class LatestTable {
  /** An entry is the object, the key, and then its positions. */
  words: Int32Array;
  private readonly stride: number;
  private slots = FIRST_SLOTS;
  private count = 0;

  constructor(positions: number) {
    this.stride = KEY_WORDS + positions;
    this.words = new Int32Array(this.slots * this.stride);
  }

  /** Where in `words` the positions of an entry are. They are all 0 if there is none. */
  find(object: number, key: number): number {
    const { words, stride } = this;
    const mask = this.slots - 1;
    const mixed = Math.imul(object ^ Math.imul(key, 0x85ebca6b), 0x9e3779b1);
    for (let slot = (mixed ^ (mixed >>> 15)) & mask; ; slot = (slot + 1) & mask) {
      const at = slot * stride;
      if (words[at + KEY_WORDS] === 0 || (words[at] === object && words[at + 1] === key)) return at + KEY_WORDS;
    }
  }

  /** The same, for an entry whose first position is about to be set. It may replace `words`. */
  claim(object: number, key: number): number {
    if (this.count > 0.7 * this.slots) this.rebuild(2 * this.slots, 1);
    const at = this.find(object, key);
    if (this.words[at] !== 0) return at;
    this.count++;
    this.words[at - 2] = object;
    this.words[at - 1] = key;
    return at;
  }

  forgetBefore(horizon: number): void {
    this.rebuild(this.slots, horizon);
  }

  private rebuild(slots: number, oldest: number): void {
    const { words: old, stride } = this;
    this.slots = slots;
    this.count = 0;
    this.words = new Int32Array(slots * stride);
    for (let from = 0; from < old.length; from += stride) {
      if (old[from + KEY_WORDS] < oldest) continue;
      const to = this.find(old[from], old[from + 1]) - KEY_WORDS;
      for (let word = 0; word < stride; word++) this.words[to + word] = old[from + word];
      this.count++;
    }
  }
}
