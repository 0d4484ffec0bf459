/** Reads the lines that make up nearly all of a trace, `T1|w(x)|12`, straight into numbers, with hardly a new string. */
import type { BlockWriter } from './blocks';
import { Effect } from './event';

enum Code {
  LineFeed = 10,
  Return = 13,
  Space = 32,
  Open = 40,
  Close = 41,
  Zero = 48,
  Bar = 124,
  Delete = 127,
}

const SLOT_BITS = 15;
/** A name of up to this many characters is its own key. A longer one has to be compared as well. */
const LONGEST_KEY = 8;
const MOST_DIGITS = 7;
const LONGEST_OP = 3;
const packed = (word: string): number => [...word].reduce((key, letter) => (key << 8) | letter.charCodeAt(0), 0);
const [READ, WRITE, ACQUIRE, RELEASE] = ['r', 'w', 'acq', 'rel'].map(packed);

/** The numbers of the names of one kind that were met lately. */
class RecentNames {
  /** For each slot, the two halves of a key, and a number. */
  private readonly slots = new Int32Array(3 << SLOT_BITS);
  private readonly names = new Array<string>(1 << SLOT_BITS).fill('');

  constructor(private readonly numberOf: (name: string) => number) {}

  find(text: string, bytes: Uint8Array, from: number, end: number): number {
    const { slots } = this;
    let high = 0;
    let low = 0;
    for (let at = from; at < end; at++) {
      high = ((high << 8) | (low >>> 24)) ^ Math.imul(high >>> 24, 0x01000193);
      low = (low << 8) | bytes[at];
    }
    const slot = Math.imul(low ^ Math.imul(high, 0x85ebca6b), 0x9e3779b1) >>> (32 - SLOT_BITS);
    const name = end - from > LONGEST_KEY ? text.slice(from, end) : '';
    const isKnown = slots[3 * slot] === low && slots[3 * slot + 1] === high && this.names[slot] === name;
    if (isKnown) return slots[3 * slot + 2];
    slots[3 * slot] = low;
    slots[3 * slot + 1] = high;
    this.names[slot] = name;
    return (slots[3 * slot + 2] = this.numberOf(name || text.slice(from, end)));
  }
}

function endOfWord(bytes: Uint8Array, from: number, closer: Code): number {
  let at = from;
  for (let code = bytes[at]; code > Code.Space && code !== closer && code !== Code.Bar && code < Code.Delete;)
    code = bytes[++at];
  return at;
}

function effectOf(bytes: Uint8Array, from: number, end: number): Effect {
  let op = 0;
  for (let at = from; at < end && end - from <= LONGEST_OP; at++) op = (op << 8) | bytes[at];
  if (op === READ || op === WRITE) return op === READ ? Effect.Read : Effect.Write;
  return op === ACQUIRE ? Effect.Acquire : op === RELEASE ? Effect.Release : Effect.None;
}

export class UsualLines {
  private text = '';
  /** The text again, which is quicker to go through. It ends in 0. */
  private bytes = new Uint8Array(0);
  private readonly threads: RecentNames;
  private readonly variables: RecentNames;
  private readonly locks: RecentNames;
  private readonly sites: RecentNames;

  constructor(
    private readonly writer: BlockWriter,
    private readonly longestLine: number,
  ) {
    const { numbering, sites } = writer;
    this.threads = new RecentNames((name) => numbering.threadOf(name));
    this.variables = new RecentNames((name) => numbering.variableOf(name));
    this.locks = new RecentNames((name) => numbering.lockOf(name));
    this.sites = new RecentNames((name) => sites.numberOf(name));
  }

  setText(text: string): void {
    this.text = text;
    if (this.bytes.length <= text.length) this.bytes = new Uint8Array(2 * text.length + 1);
    const encoder = new TextEncoder();
    const { read, written } = encoder.encodeInto(text, this.bytes);
    // A character beyond ASCII becomes one byte that no usual line has, so that the offsets stay the same.
    if (read < text.length || written > read) encoder.encodeInto(text.replace(/[^\0-\x7f]/g, '\x7f'), this.bytes);
    this.bytes[text.length] = 0;
  }

  /** Adds a line's event, and returns where the next line begins; or 0 for any other kind of line, or half of one. */
  read(from: number): number {
    const { text, bytes, writer } = this;
    const bar = endOfWord(bytes, from, Code.Bar);
    if (bar === from || bytes[bar] !== Code.Bar) return 0;
    const open = endOfWord(bytes, bar + 1, Code.Open);
    const effect = effectOf(bytes, bar + 1, open);
    if (effect === Effect.None || bytes[open] !== Code.Open) return 0;
    const close = endOfWord(bytes, open + 1, Code.Close);
    if (close === open + 1 || bytes[close] !== Code.Close || bytes[close + 1] !== Code.Bar) return 0;
    const end = endOfWord(bytes, close + 2, Code.Bar);
    const next = end + (bytes[end] === Code.Return ? 2 : 1);
    if (bytes[next - 1] !== Code.LineFeed || next - from > this.longestLine || end === close + 2) return 0;
    const thread = this.threads.find(text, bytes, from, bar);
    const object = (effect <= Effect.Write ? this.variables : this.locks).find(text, bytes, open + 1, close);
    writer.add(thread, writer.numbering.count(thread, effect, object), object, this.siteOf(close + 2, end));
    return next;
  }

  private siteOf(from: number, end: number): number {
    const { bytes } = this;
    let number = end - from <= MOST_DIGITS && bytes[from] !== Code.Zero ? 0 : -1;
    for (let at = from; at < end && number >= 0; at++) {
      const digit = bytes[at] - Code.Zero;
      number = digit >= 0 && digit <= 9 ? 10 * number + digit : -1;
    }
    return number >= 0 ? number : this.sites.find(this.text, bytes, from, end);
  }
}
