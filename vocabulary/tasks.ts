/** The words that the agent and the monitor share about the event loop. Recordings hold these numbers, so they never change. */

/** A key is a range of one unit. An access to a whole object covers them all. */
export const ALL_KEYS = 2 ** 30;

/** Whether a call is an ordinary one, or stands for `atomic(fn)` or `ignore(fn)`. */
export enum FrameMode {
  Plain,
  Atomic,
  Ignored,
}

/** What began a turn. A timer adds its length. */
export enum TurnStart {
  /** In a steered run: what a socket has brought since selected code sent something on it. */
  Answer = -2,
  /** Since version 2 of recordings. Before, it was `Other`. */
  Immediate = -1,
  Other,
  Completion,
  Timer,
}

/** Why one turn follows another. */
export enum Edge {
  /** It holds whatever the outside world does. */
  Hard,
  /** It rests on a client in this process. */
  Soft,
  /** It binds the turn from its start, wherever it was recorded. */
  WholeTurn,
  /** The earlier turn was only ahead in a queue of timers or immediates. */
  Queue,
  /** The turn waited for something that cannot be seen, so it follows all the earlier ones. */
  Everything,
  /** The turn has checked something in a store that the earlier one wrote. Only the monitor makes these. */
  Seen,
}

/** A value is one word: one of these, an odd hash of a number or a string, or twice an object's handle. */
export enum Value {
  Unknown = 0,
  Zero = 1,
  True = 2,
  False = 4,
  Null = 6,
  /** Also what a missing property or entry holds. */
  Undefined = 8,
  EmptyText = 10,
}

/** The low bits of an object's handle. */
export enum ObjectKind {
  Plain,
  Proxy,
  Array,
  Map,
  Set,
  WeakMap,
  WeakSet,
  Emitter,
  Promise,
  /** No object, but one instance of a block's variables. It gets its handle as the block is entered. */
  Scope,
}

export const KIND_BITS = 4;

export function kindOf(handle: number): ObjectKind {
  return handle & ((1 << KIND_BITS) - 1);
}

/** The handle of the object that a value is, or 0. */
export function objectIn(value: number): number {
  return (value & 1) === 0 && (value < 0 || value > Value.EmptyText) ? value >>> 1 : 0;
}

export function isPromise(value: number): boolean {
  return objectIn(value) !== 0 && kindOf(objectIn(value)) === ObjectKind.Promise;
}

export function isNullish(value: number): boolean {
  return value === Value.Null || value === Value.Undefined;
}

export function isFalsy(value: number): boolean {
  return isNullish(value) || value === Value.False || value === Value.Zero || value === Value.EmptyText;
}
