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
  private lastThread = 0;
  private readonly threads = new Map<string, number>();
  private readonly variables = new Map<string, number>();
  private readonly locks = new Map<string, number>();
  private readonly messages = new Map<string, number>();
  private readonly holders: { thread: number; depth: number }[] = [];
  private readonly transactionDepths: number[] = [];

  number(event: TraceEvent): Numbered {
    const thread =
      event.thread === this.threadNames[this.lastThread]
        ? this.lastThread
        : (this.lastThread = this.threadOf(event.thread));
    const { op, target = '' } = event;
    let effect = op === 'r' ? Effect.Read : op === 'w' ? Effect.Write : (EFFECTS.get(op) ?? Effect.None);
    let object = -1;
    if (effect === Effect.Fork || effect === Effect.Join) {
      object = this.threadOf(target);
    } else if (effect === Effect.Acquire || effect === Effect.Release) {
      object = this.objectOf(this.locks, target);
      if (!this.changesHands(event, thread, object, effect)) effect = Effect.None;
    } else if (effect === Effect.Begin) {
      if (this.transactionDepths[thread]++ > 0) effect = Effect.None;
    } else if (effect === Effect.End) {
      if (this.transactionDepths[thread] === 0 || --this.transactionDepths[thread] > 0) effect = Effect.None;
    } else if (effect !== Effect.None) {
      object = this.objectOf(op.length === 4 ? this.messages : this.variables, target);
    }
    return { event, index: this.length++, thread, ordinal: this.counts[thread]++, effect, object };
  }

  private changesHands({ thread: name, target }: TraceEvent, thread: number, lock: number, effect: Effect): boolean {
    const holder = (this.holders[lock] ??= { thread, depth: 0 });
    if (effect === Effect.Release) {
      if (holder.depth === 0 || holder.thread !== thread)
        throw new InputError(`${name} releases ${target}, which it does not hold`);
      return --holder.depth === 0;
    }
    if (holder.depth > 0 && holder.thread !== thread)
      throw new InputError(`${name} takes ${target}, which ${this.threadNames[holder.thread]} holds`);
    holder.thread = thread;
    return holder.depth++ === 0;
  }

  private threadOf(name: string): number {
    let thread = this.threads.get(name);
    if (thread === undefined) {
      this.threads.set(name, (thread = this.threadNames.push(name) - 1));
      this.counts.push(0);
      this.transactionDepths.push(0);
    }
    return thread;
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
