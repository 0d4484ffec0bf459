/** A trace's events as numbers, many at a time, which is how the built-in searches take them. */
import { type Effect, Numbering, type TraceEvent } from './event';

export const EVENT_WORDS = 3;
export const BLOCK_WORDS = EVENT_WORDS << 13;
const EFFECT_BITS = 4;
const ZERO = 48;
const NAMED_SITES = 2 ** 25;

/** An event is a head, which has its thread and its effect; an object; and a site. */
export const threadIn = (head: number): number => head >> EFFECT_BITS;
export const effectIn = (head: number): Effect => head & ((1 << EFFECT_BITS) - 1);

/** A numeric site is its own number, so that a trace with a new site on every line needs no table. */
export class SiteNumbers {
  /** Whether every site has got a number. */
  isWhole = true;
  readonly names: string[] = [];
  private readonly numbers = new Map<string, number>();

  constructor(private readonly mostNames: number) {}

  numberOf(site: string): number {
    let number = site.length > 0 && site.length < 8 && site.charCodeAt(0) !== ZERO ? 0 : -1;
    for (let i = 0; i < site.length && number >= 0; i++) {
      const digit = site.charCodeAt(i) - ZERO;
      number = digit >= 0 && digit <= 9 ? 10 * number + digit : -1;
    }
    if (number >= 0) return number;
    if (this.names.length > this.mostNames) this.isWhole = false;
    else if (!this.numbers.has(site)) this.numbers.set(site, NAMED_SITES + this.names.push(site) - 1);
    return this.numbers.get(site) ?? 0;
  }

  nameOf(number: number): string {
    return number < NAMED_SITES ? String(number) : this.names[number - NAMED_SITES];
  }
}

/** Numbers the events of one pass, and gathers them in a block. */
export class BlockWriter {
  readonly numbering = new Numbering();
  readonly sites: SiteNumbers;
  private readonly words = new Int32Array(BLOCK_WORDS);
  private length = 0;

  constructor(mostSiteNames: number = Infinity) {
    this.sites = new SiteNumbers(mostSiteNames);
  }

  get isFull(): boolean {
    return this.length === BLOCK_WORDS;
  }

  addEvent(event: TraceEvent): void {
    const { thread, effect, object } = this.numbering.number(event);
    this.add(thread, effect, object, this.sites.numberOf(event.site ?? ''));
  }

  /** For an event that `numbering` has counted. */
  add(thread: number, effect: Effect, object: number, site: number): void {
    const { words, length } = this;
    words[length] = (thread << EFFECT_BITS) | effect;
    words[length + 1] = object;
    words[length + 2] = site;
    this.length = length + EVENT_WORDS;
  }

  /** The block is good until the next event is added. */
  take(): Int32Array {
    const block = this.words.subarray(0, this.length);
    this.length = 0;
    return block;
  }
}
