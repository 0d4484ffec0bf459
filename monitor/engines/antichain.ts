import type { Relations } from './relations';
import { HISTORY_MASK } from './slices';

/** From this event of its own on, a thread is in this slice. */
export interface Cut {
  thread: number;
  ordinal: number;
  slice: number;
  earlier: Cut | undefined;
}

/** Each thread's slice, then each slice's relation, then each live target's code. */
export interface State {
  words: number[];
  cuts: Cut | undefined;
}

/** A set of states, without those that another can imitate from here on. */
export class Antichain {
  size = 0;
  private readonly groups = new Map<number, State[]>();

  constructor(
    private readonly threads: number,
    private readonly slices: number,
    private readonly relations: Relations,
  ) {}

  add(state: State): void {
    const { words } = state;
    let hash = 0;
    for (let i = this.threads + this.slices; i < words.length; i++)
      hash = (Math.imul(hash, 0x01000193) ^ (words[i] & HISTORY_MASK)) & 0x3fffffff;
    const group = this.groups.get(hash) ?? [];
    if (group.some((other) => this.dominates(other.words, words))) return;
    const kept = group.filter((other) => !this.dominates(words, other.words));
    this.size += kept.push(state) - group.length;
    this.groups.set(hash, kept);
  }

  states(): State[] {
    return [...this.groups.values()].flat();
  }

  /** Its threads are in no later slices, its slices have done no less, and it forbids no more. */
  private dominates(strong: readonly number[], weak: readonly number[]): boolean {
    const { threads, slices, relations } = this;
    for (let i = 0; i < threads; i++) if (strong[i] > weak[i]) return false;
    for (let i = threads; i < threads + slices; i++) if (!relations.includes(strong[i], weak[i])) return false;
    for (let i = threads + slices; i < strong.length; i++)
      if ((strong[i] ^ weak[i]) & (HISTORY_MASK | strong[i])) return false;
    return true;
  }
}
