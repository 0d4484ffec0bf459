/** The critical sections that are being held back from the monitor: of all that are alike, only the latest. */
import { grown } from '../run';
import type { Visit } from './visit';

const FIRST_WORDS = 1 << 12;
const FIRST_SLOTS = 1 << 10;

/** An entry begins with these, and goes on with the section's records. */
enum Field {
  Thread,
  Length,
  /** When the latest of its kind ended. */
  Time,
  Records,
}

export interface Section {
  thread: number;
  time: number;
  records: Int32Array;
}

export class HeldSections {
  count = 0;
  private words: Int32Array = new Int32Array(FIRST_WORDS);
  /** No entry is at 0, which marks a free slot. */
  private used = 1;
  /** A hash table: each slot is a hash, and where its entry is. */
  private slots = new Int32Array(2 * FIRST_SLOTS);

  /** Two sections are alike if their thread and their words are. */
  hold({ thread, hash, section: records, length }: Visit, time: number): void {
    const { slots } = this;
    const mask = slots.length - 2;
    let slot = (hash ^ (hash >>> 16)) & mask;
    for (; slots[slot + 1] !== 0; slot = (slot + 2) & mask) {
      if (slots[slot] !== hash || !this.isAlike(slots[slot + 1], thread, records, length)) continue;
      this.words[slots[slot + 1] + Field.Time] = time;
      return;
    }
    slots[slot] = hash;
    slots[slot + 1] = this.append(thread, time, records.subarray(0, length));
    if (4 * ++this.count > slots.length) this.spread();
  }

  /** Gives them up, in no order. Their records are good until the next is held. */
  takeAll(): Section[] {
    const { words } = this;
    const sections: Section[] = [];
    for (let at = 1; at < this.used; at += Field.Records + words[at + Field.Length]) {
      const records = words.subarray(at + Field.Records, at + Field.Records + words[at + Field.Length]);
      sections.push({ thread: words[at + Field.Thread], time: words[at + Field.Time], records });
    }
    if (this.count > 0) this.slots = new Int32Array(2 * FIRST_SLOTS);
    this.count = 0;
    this.used = 1;
    return sections;
  }

  private isAlike(at: number, thread: number, records: Int32Array, length: number): boolean {
    const { words } = this;
    if (words[at + Field.Thread] !== thread || words[at + Field.Length] !== length) return false;
    for (let i = 0; i < length; i++) if (words[at + Field.Records + i] !== records[i]) return false;
    return true;
  }

  private append(thread: number, time: number, records: Int32Array): number {
    const at = this.used;
    this.used += Field.Records + records.length;
    if (this.used > this.words.length) this.words = grown(this.words, 2 * this.used);
    this.words[at + Field.Thread] = thread;
    this.words[at + Field.Length] = records.length;
    this.words[at + Field.Time] = time;
    this.words.set(records, at + Field.Records);
    return at;
  }

  private spread(): void {
    const old = this.slots;
    const slots = (this.slots = new Int32Array(4 * old.length));
    const mask = slots.length - 2;
    for (let from = 0; from < old.length; from += 2) {
      if (old[from + 1] === 0) continue;
      let slot = (old[from] ^ (old[from] >>> 16)) & mask;
      while (slots[slot + 1] !== 0) slot = (slot + 2) & mask;
      slots[slot] = old[from];
      slots[slot + 1] = old[from + 1];
    }
  }
}
