/**
 * The streaming monitor. It guesses a slice for each event, and keeps the reachable states of the consistency
 * and membership automata run together, in space that does not depend on the length of the run.
 */
import { InputError } from '../../vocabulary/input-error';
import { Effect, type Numbered, numbered, reads, writes } from '../trace/event';
import { Antichain, type Cut, type State } from './antichain';
import type { Outcome, Problem } from './engine';
import { Relations } from './relations';
import { MOST_SLICES, REJECTED, afterAcquire, afterRead, afterRelease, afterWrite } from './slices';

export const LARGEST_STREAMED_K = MOST_SLICES - 1;
const MOST_WITNESSES = 8;

class StreamingMonitor {
  exhaustive = true;
  peakStates = 1;
  private states: State[];
  private readonly threads: number;
  /** The slice after the last real one. */
  private readonly never: number;
  private readonly relations: Relations;
  /** Where each contended target's code is, from its first use to its last. */
  private readonly slots = new Map<number, number>();
  private readonly freeSlots: number[] = [];
  private readonly heldLocks = new Set<number>();
  /** Pairs of thread and letter that are known to leave the current states as they are. */
  private readonly idle = new Set<number>();
  private readonly counts: number[];

  constructor(
    private readonly problem: Problem,
    k: number,
  ) {
    this.threads = problem.profile.numbering.threadNames.length;
    this.never = k + 1;
    this.relations = new Relations(problem.automaton);
    this.counts = new Array<number>(this.threads).fill(0);
    this.states = [
      {
        words: [...this.counts, this.relations.initial, ...new Array<number>(k).fill(this.relations.identity)],
        cuts: undefined,
      },
    ];
  }

  /** Returns whether the states have changed. */
  take(event: Numbered): boolean {
    const { profile, model } = this.problem;
    const { thread, effect, object, index } = event;
    const letter = this.relations.letterOf(event);
    const isOrdering = effect === Effect.Fork || effect === Effect.Join;
    const slot =
      !isOrdering && effect !== Effect.None && object >= 0 && profile.isContended(object) ? this.slotOf(object) : -1;
    const isLocal = slot < 0 && !isOrdering && profile.lastOfThread[thread] !== index;
    this.counts[thread]++;
    if (isLocal && (letter === this.relations.identity || this.idle.has(letter * this.threads + thread))) return false;
    if (slot >= 0 && effect === Effect.Acquire) this.heldLocks.add(slot);
    if (effect === Effect.Release) this.heldLocks.delete(slot);

    const isLastUse = slot >= 0 && profile.lastOfObject[object] === index && !this.heldLocks.has(slot);
    const finished = (isOrdering ? [thread, object] : [thread]).filter(
      (other) => profile.lastOfThread[other] === index,
    );
    const next = new Antichain(this.threads, this.never, this.relations);
    let isIdle = isLocal;
    for (const state of this.states) {
      for (let slice = state.words[thread]; slice < this.never + (model === 'prefix' ? 1 : 0); slice++) {
        const moved = this.move(state, event, slice, letter, slot);
        if (slice === state.words[thread] && slice < this.never)
          isIdle &&= moved?.words[this.threads + slice] === state.words[this.threads + slice];
        if (!moved) continue;
        // What will never be asked again is forgotten, so that states which differ only there become one.
        if (isLastUse) moved.words[slot] = 0;
        for (const other of finished) moved.words[other] = 0;
        next.add(moved);
      }
    }
    if (isLastUse && this.slots.delete(object)) this.freeSlots.push(slot);
    const before = this.states;
    this.states = this.withinBudget(next.states());
    const known =
      isIdle && this.states.length === before.length ? new Set(before.map(({ words }) => words.join())) : undefined;
    if (known && this.states.every(({ words }) => known.has(words.join())))
      this.idle.add(letter * this.threads + thread);
    else this.idle.clear();
    return true;
  }

  /** The reorderings of the events so far that are accepted. */
  witnesses(): number[][][] {
    const { threads, never, relations } = this;
    const isAccepted = ({ words }: State): boolean =>
      relations.accepts(words.slice(threads, threads + never).reduce((all, slice) => relations.then(all, slice))) &&
      [...this.heldLocks].every((slot) => afterRelease(words[slot], never, never) !== REJECTED);
    return this.states
      .filter(isAccepted)
      .slice(0, MOST_WITNESSES)
      .map(({ cuts }) => this.cutsOf(cuts));
  }

  private move(
    { words, cuts }: State,
    { thread, ordinal, effect, object, index }: Numbered,
    slice: number,
    letter: number,
    slot: number,
  ): State | undefined {
    const { threads, never, relations } = this;
    if (effect === Effect.Join && words[object] > slice) return undefined;
    const next = words.slice();
    if (slot >= 0) {
      const isFree = this.problem.automaton.free?.includes(index);
      let code = words[slot];
      if (effect === Effect.Acquire && !isFree) code = afterAcquire(code, slice, never);
      if (effect === Effect.Release) code = afterRelease(code, slice, never);
      if (reads(effect) && !isFree) code = afterRead(code, slice, never);
      // A free write ends the witness, so nothing that is checked comes after it.
      if (writes(effect) && code !== REJECTED) code = afterWrite(code, isFree ? never : slice, never);
      if (code === REJECTED) return undefined;
      next[slot] = code;
    }
    if (slice < never && relations.size((next[threads + slice] = relations.then(words[threads + slice], letter))) === 0)
      return undefined;
    next[thread] = slice;
    if (slice > words[thread]) cuts = { thread, ordinal, slice, earlier: cuts };
    if (effect === Effect.Fork && slice > next[object]) {
      next[object] = slice;
      cuts = { thread: object, ordinal: this.counts[object], slice, earlier: cuts };
    }
    return { words: next, cuts };
  }

  private slotOf(object: number): number {
    if (!this.slots.has(object)) {
      if (this.freeSlots.length === 0) this.freeSlots.push(this.states.map(({ words }) => words.push(0))[0] - 1);
      this.slots.set(object, this.freeSlots.pop()!);
    }
    return this.slots.get(object)!;
  }

  /** Every state stands for real reorderings, so dropping some is sound. Those that cut only where it got them further are kept. */
  private withinBudget(states: State[]): State[] {
    const { threads, never, relations, problem } = this;
    this.peakStates = Math.max(this.peakStates, states.length);
    problem.onProgress?.(states.length);
    if (states.length <= problem.stateBudget) return states;
    this.exhaustive = false;
    const rank = ({ words, cuts }: State): number => {
      let count = 0;
      for (let cut = cuts; cut; cut = cut.earlier) count++;
      return count === 0
        ? -Infinity
        : count -
            2 * words.slice(threads, threads + never).reduce((sum, relation) => sum + relations.size(relation), 0);
    };
    return states
      .map((state) => ({ state, rank: rank(state) }))
      .sort((a, b) => a.rank - b.rank)
      .slice(0, problem.stateBudget)
      .map(({ state }) => state);
  }

  private cutsOf(last: Cut | undefined): number[][] {
    const cuts = this.counts.map((count) => new Array<number>(this.never).fill(count));
    for (let cut = last; cut; cut = cut.earlier) cuts[cut.thread].fill(cut.ordinal, 0, cut.slice);
    return cuts;
  }
}

export function stream(problem: Problem): Outcome {
  const k = Math.min(problem.k, Math.max(0, problem.profile.numbering.length - 1));
  if (k > LARGEST_STREAMED_K)
    throw new InputError(
      `the streaming monitor takes k up to ${LARGEST_STREAMED_K}; the frontier engine has no such limit`,
    );
  const monitor = new StreamingMonitor(problem, k);
  const isPrefix = problem.model === 'prefix';
  let witnesses = isPrefix ? monitor.witnesses() : [];
  for (const event of numbered(problem.profile.trace)) {
    if (witnesses.length > 0) break;
    if (monitor.take(event) && isPrefix) witnesses = monitor.witnesses();
  }
  return {
    witnesses: isPrefix ? witnesses : monitor.witnesses(),
    exhaustive: monitor.exhaustive,
    peakStates: monitor.peakStates,
  };
}
