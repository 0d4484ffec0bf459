/** A run as the library and the text format see it. */
import { InputError } from '../../vocabulary/input-error';

export interface TraceEvent {
  thread: string;
  /** `r`, `w`, `rmw`, `acq`, `rel`, `fork`, `join`, `send`, `recv`, `begin` or `end`. Any other name is a mark. */
  op: string;
  target?: string;
  site?: string;
}

/** Engines go through a run more than once, so this may not be a generator object. */
export type Trace = Iterable<TraceEvent>;

export enum Effect {
  None,
  Read,
  Write,
  Update,
  Acquire,
  Release,
  Fork,
  Join,
  Begin,
  End,
}

/** An event with numbers for its names. */
export interface Numbered {
  event: TraceEvent;
  index: number;
  thread: number;
  /** How many events its thread ran before it. */
  ordinal: number;
  effect: Effect;
  /** The variable, lock or message; for a fork or a join, the thread. */
  object: number;
}

const EFFECTS = new Map([
  ['r', Effect.Read],
  ['w', Effect.Write],
  ['rmw', Effect.Update],
  ['acq', Effect.Acquire],
  ['rel', Effect.Release],
  ['fork', Effect.Fork],
  ['join', Effect.Join],
  ['send', Effect.Write],
  ['recv', Effect.Read],
  ['begin', Effect.Begin],
  ['end', Effect.End],
]);

/** Numbers one pass over a run. Re-entering a lock or a transaction has no effect. */
export class Numbering {
  readonly threadNames: string[] = [];
  readonly objectNames: string[] = [];
  readonly counts: number[] = [];
  length = 0;
  private readonly threads = new Map<string, number>();
  private readonly variables = new Map<string, number>();
  private readonly locks = new Map<string, number>();
  private readonly messages = new Map<string, number>();
  private readonly holders: { thread: number; depth: number }[] = [];
  private readonly transactionDepths: number[] = [];

  number(event: TraceEvent): Numbered {
    const thread = this.threadOf(event.thread);
    const { op, target = '' } = event;
    const written = EFFECTS.get(op) ?? Effect.None;
    let object = -1;
    if (written === Effect.Fork || written === Effect.Join) object = this.threadOf(target);
    else if (written === Effect.Acquire || written === Effect.Release) object = this.lockOf(target);
    else if (op === 'send' || op === 'recv') object = this.objectOf(this.messages, target);
    else if (reads(written) || writes(written)) object = this.variableOf(target);
    const effect = this.count(thread, written, object);
    return { event, index: this.length - 1, thread, ordinal: this.counts[thread] - 1, effect, object };
  }

  /** Counts an event whose names have their numbers, and returns the effect that it has after those before it. */
  count(thread: number, effect: Effect, object: number): Effect {
    const { transactionDepths: depths } = this;
    if (effect === Effect.Acquire || effect === Effect.Release) {
      if (!this.changesHands(thread, object, effect)) effect = Effect.None;
    } else if (effect === Effect.Begin) {
      if (depths[thread]++ > 0) effect = Effect.None;
    } else if (effect === Effect.End && (depths[thread] === 0 || --depths[thread] > 0)) effect = Effect.None;
    this.length++;
    this.counts[thread]++;
    return effect;
  }

  variableOf(name: string): number {
    return this.objectOf(this.variables, name);
  }

  lockOf(name: string): number {
    return this.objectOf(this.locks, name);
  }

  threadOf(name: string): number {
    let thread = this.threads.get(name);
    if (thread === undefined) {
      this.threads.set(name, (thread = this.threadNames.push(name) - 1));
      this.counts.push(0);
      this.transactionDepths.push(0);
    }
    return thread;
  }

  private changesHands(thread: number, lock: number, effect: Effect): boolean {
    const { threadNames: names, objectNames } = this;
    const holder = (this.holders[lock] ??= { thread, depth: 0 });
    if (effect === Effect.Release) {
      if (holder.depth === 0 || holder.thread !== thread)
        throw new InputError(`${names[thread]} releases ${objectNames[lock]}, which it does not hold`);
      return --holder.depth === 0;
    }
    if (holder.depth > 0 && holder.thread !== thread)
      throw new InputError(`${names[thread]} takes ${objectNames[lock]}, which ${names[holder.thread]} holds`);
    holder.thread = thread;
    return holder.depth++ === 0;
  }

  private objectOf(names: Map<string, number>, name: string): number {
    let object = names.get(name);
    if (object === undefined) names.set(name, (object = this.objectNames.push(name) - 1));
    return object;
  }
}

export function* numbered(trace: Trace, numbering: Numbering = new Numbering()): Generator<Numbered> {
  for (const event of trace) yield numbering.number(event);
}

export function reads(effect: Effect): boolean {
  return effect === Effect.Read || effect === Effect.Update;
}

export function writes(effect: Effect): boolean {
  return effect === Effect.Write || effect === Effect.Update;
}

/** Whether two events touch one variable from different threads, and one of them writes it. */
export function conflict(one: Numbered, other: Numbered): boolean {
  const isMemory = (event: Numbered): boolean => reads(event.effect) || writes(event.effect);
  return (
    one.thread !== other.thread &&
    one.object === other.object &&
    isMemory(one) &&
    isMemory(other) &&
    (writes(one.effect) || writes(other.effect))
  );
}
