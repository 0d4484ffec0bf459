/** Reads the lines that make up nearly all of a trace, `T1|w(x)|12`, with no trimming and hardly a new string. */
import type { TraceEvent } from './event';

enum Code {
  LineFeed = 10,
  Return = 13,
  Space = 32,
  Open = 40,
  Close = 41,
  Bar = 124,
  Delete = 127,
}

enum Key {
  /** A name of up to this many characters fits in two small integers. */
  Length = 8,
  Mask = (1 << 28) - 1,
  SlotBits = 14,
}

const packed = (word: string): number => [...word].reduce((key, letter) => (key << 7) | letter.charCodeAt(0), 0);
const [READ, WRITE, ACQUIRE, RELEASE] = ['r', 'w', 'acq', 'rel'].map(packed);

export class UsualLines {
  /** Where the line after the last one read begins. */
  next = 0;
  private text = '';
  /** The text again, which is quicker to go through. It ends in 0. */
  private bytes = new Uint8Array(0);
  /** The last characters of the word that was last gone over. */
  private high = 0;
  private low = 0;
  /** A short name that is met again is the same string, which a `Map` finds without looking into it. */
  private readonly names = new Array<string>(1 << Key.SlotBits).fill('');
  private readonly keys = new Int32Array(2 << Key.SlotBits);

  setText(text: string): void {
    this.text = text;
    if (this.bytes.length <= text.length) this.bytes = new Uint8Array(2 * text.length + 1);
    // A character beyond ASCII becomes one byte that no usual line has, so that the offsets stay the same.
    const { written } = new TextEncoder().encodeInto(text.replace(/[^\0-\x7f]/g, '\x7f'), this.bytes);
    this.bytes[written] = 0;
  }

  /** Returns nothing for any other kind of line, and for one that does not end in the text. */
  read(from: number): TraceEvent | undefined {
    const { bytes } = this;
    let end = this.endOfWord(from, Code.Bar);
    if (end === from || bytes[end] !== Code.Bar) return undefined;
    const thread = this.name(from, end);
    end = this.endOfWord(end + 1, Code.Open);
    const { low } = this;
    const op = low === READ ? 'r' : low === WRITE ? 'w' : low === ACQUIRE ? 'acq' : low === RELEASE ? 'rel' : undefined;
    if (op === undefined || bytes[end] !== Code.Open) return undefined;
    end = this.endOfWord((from = end + 1), Code.Close);
    if (end === from || bytes[end] !== Code.Close || bytes[end + 1] !== Code.Bar) return undefined;
    const target = this.name(from, end);
    end = this.endOfWord((from = end + 2), Code.Bar);
    this.next = end + (bytes[end] === Code.Return ? 2 : 1);
    return bytes[this.next - 1] === Code.LineFeed ? { thread, op, target, site: this.name(from, end) } : undefined;
  }

  private endOfWord(from: number, closer: Code): number {
    const { bytes } = this;
    let high = 0;
    let low = 0;
    let at = from;
    for (
      let code = bytes[at];
      code > Code.Space && code !== closer && code !== Code.Bar && code < Code.Delete;
      code = bytes[++at]
    ) {
      high = ((high << 7) | (low >> 21)) & Key.Mask;
      low = ((low << 7) | code) & Key.Mask;
    }
    this.high = high;
    this.low = low;
    return at;
  }

  /** The word that `endOfWord` has just gone over. */
  private name(from: number, end: number): string {
    const { keys, high, low } = this;
    if (end - from > Key.Length) return this.text.slice(from, end);
    const slot = Math.imul(low ^ Math.imul(high, 0x85ebca6b), 0x9e3779b1) >>> (32 - Key.SlotBits);
    if (keys[2 * slot] === low && keys[2 * slot + 1] === high) return this.names[slot];
    keys[2 * slot] = low;
    keys[2 * slot + 1] = high;
    return (this.names[slot] = this.text.slice(from, end));
  }
}
