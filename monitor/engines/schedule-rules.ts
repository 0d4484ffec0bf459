import { Effect, type Numbered, type Trace, numbered, reads, writes } from '../trace/event';

/** A whole run in memory, with what each event has to wait for in any reordering. */
export class LoadedRun {
  readonly events: Numbered[];
  readonly byThread: Numbered[][] = [];
  /** For each read, the index of its write, or -1. */
  readonly sources: number[] = [];
  /** For each event, the forks and joined events that come first. */
  readonly gates: Numbered[][] = [];
  private readonly readers = new Map<string, Numbered[]>();

  constructor(trace: Trace) {
    this.events = [...numbered(trace)];
    const writers = new Map<number, number>();
    const forks = new Map<number, Numbered[]>();
    for (const event of this.events) {
      const { index, thread, effect, object } = event;
      const gates = forks.get(thread) ?? [];
      forks.delete(thread);
      if (effect === Effect.Join) gates.push(...(forks.get(object) ?? []), ...(this.byThread[object]?.slice(-1) ?? []));
      if (effect === Effect.Fork) forks.set(object, [...(forks.get(object) ?? []), event]);
      this.gates.push(gates);
      this.sources.push(writers.get(object) ?? -1);
      if (reads(effect) && !this.readers.get(`${object} ${this.sources[index]}`)?.push(event))
        this.readers.set(`${object} ${this.sources[index]}`, [event]);
      if (writes(effect)) writers.set(object, index);
      (this.byThread[thread] ??= []).push(event);
    }
  }

  readersOf(object: number, writer: number): readonly Numbered[] {
    return this.readers.get(`${object} ${writer}`) ?? [];
  }
}

export function isDone({ thread, ordinal }: Numbered, done: readonly number[]): boolean {
  return ordinal < done[thread];
}

/** `memory` has the last writer of each variable, and the acquire of each lock that is held. */
export function mayRun(
  run: LoadedRun,
  event: Numbered,
  done: readonly number[],
  memory: ReadonlyMap<number, number>,
  isFree: boolean,
): boolean {
  const { index, effect, object } = event;
  if (!run.gates[index].every((gate) => isDone(gate, done))) return false;
  if (isFree) return true;
  return effect === Effect.Acquire
    ? !memory.has(object)
    : !reads(effect) || (memory.get(object) ?? -1) === run.sources[index];
}

export function remember(memory: Map<number, number>, { effect, object, index }: Numbered): void {
  if (writes(effect) || effect === Effect.Acquire) memory.set(object, index);
  if (effect === Effect.Release) memory.delete(object);
}
