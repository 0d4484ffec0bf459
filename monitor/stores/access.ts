/** One call's access to a table, a key or a folder. A key's fields and a folder's files are rows of it. */
import { type Effect, type Reply, type Store, isReading } from '../../vocabulary/stores';
import { Value } from '../../vocabulary/tasks';
import type { Table } from './sql/schema';

/** By column, the values that it may have. A column that is not listed may have any. */
export type Pins = ReadonlyMap<string, readonly number[]>;

export enum Isolation {
  Committed,
  Repeatable,
  Serializable,
}

export interface Transaction {
  level: Isolation;
  /** The run did not set it, so it is taken to be the server's default. */
  isLevelAssumed: boolean;
  /** At REPEATABLE READ the server refuses a write to a row that has changed since the transaction began. */
  checksSnapshots: boolean;
  /** The turn of its latest statement, which is in the end the one that lets go of its locks. */
  lastTurn: number;
  /** The position of its COMMIT or ROLLBACK. */
  end: number;
  isRolledBack: boolean;
  /** Its first few accesses that lock rows. */
  locks: StoreAccess[];
}

/** One event of the run, which may make several accesses. */
export interface StoreCall {
  position: number;
  turn: number;
  /** The earlier turn in which the program made it, if a library took until `turn` to send it; otherwise 0. */
  askedTurn: number;
  store: Store;
  verb: string;
  /** The statement, or the command with its key. */
  text: string;
  accesses: StoreAccess[];
  reply?: Reply;
  /** The turn in which the reply came. */
  answerTurn?: number;
  transaction?: Transaction;
  /** For a command inside MULTI: the position of the WATCH before it, if there was one. */
  watch?: number;
}

export interface StoreAccess {
  call: StoreCall;
  effect: Effect;
  place: string;
  name: string;
  /** The rows that it asks for, or changes. */
  where: Pins;
  /** What it stores. An empty list is a value that is not known. */
  sets: Pins;
  /** The columns that its predicate tests, and those whose new value builds on the old. */
  tested: readonly string[];
  builtOn: readonly string[];
  /** For a read: the columns behind a name in its result. */
  columnsBehind(output: string): readonly string[];
  /** The columns that it reads, or nothing if it reads them all. */
  columns: readonly string[] | undefined;
  /** What its reply has shown of the rows that it found, and whether that is all of them. */
  found: Pins;
  isFoundWhole: boolean;
  isResult?: boolean;
  isSorted?: boolean;
  locks?: boolean;
  isUpsert?: boolean;
  /** Its reply shows whether another call was there first. */
  tells?: boolean;
  /** For a write to a hash: its fields' names. */
  fields?: readonly string[];
  /** Missing if the run did not create the table. */
  table?: Table;
  /** For a write: its operation's earlier reads of the place, newest first. */
  openings: StoreAccess[];
  /** For a rename: the position of the write that made the file. */
  carrier?: number;
}

export const NO_PINS: Pins = new Map();

/** It has every field from the start, so that all calls keep one shape. */
export function newStoreCall(position: number, turn: number, askedTurn: number): StoreCall {
  return {
    position,
    turn,
    askedTurn,
    store: 'files',
    verb: '',
    text: '',
    accesses: [],
    reply: undefined,
    answerTurn: undefined,
    transaction: undefined,
    watch: undefined,
  };
}

export function isSql({ call: { store } }: StoreAccess): boolean {
  return store !== 'files' && store !== 'redis';
}

export function isWrite({ effect }: StoreAccess): boolean {
  return !isReading(effect);
}

/** It found nothing, or counted none. */
export function isEmpty({ call: { reply }, effect }: StoreAccess): boolean {
  const isNone = (value: number): boolean => value === Value.False || value === Value.Null;
  return reply?.count === 0 || (effect !== 'reads' && reply?.rows?.length === 1 && reply.rows[0].every(isNone));
}

export function changedNothing(write: StoreAccess): boolean {
  const { reply, transaction } = write.call;
  const hasMissed = reply?.count === 0 && (isSql(write) || write.effect === 'removes');
  return Boolean(reply?.failed || hasMissed || transaction?.isRolledBack);
}

/** Its predicate tests a column that it changes, as `SET used = true WHERE NOT used` and a version number do. */
export function isConditional({ tested, sets }: StoreAccess): boolean {
  return tested.some((column) => sets.has(column) || column === 'xmin');
}

/** Whether a write, or the transaction that it is in, was over only after another call was made. */
export function endsAfter({ call }: StoreAccess, other: StoreAccess): boolean {
  return (call.transaction?.end ?? call.position) > other.call.position;
}
