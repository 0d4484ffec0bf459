/** What the agent tells the monitor about files, Redis and SQL. Every value is a salted hash. */
export const STORES = ['files', 'redis', 'postgres', 'mysql', 'sqlite'] as const;
export type Store = (typeof STORES)[number];
export type Dialect = Exclude<Store, 'files' | 'redis'>;

export const EFFECTS = [
  /** Asks whether something is there. */
  'tests',
  'reads',
  /** Reads a size, a sum or a maximum. */
  'counts',
  /** Stores a value, whatever was there. */
  'replaces',
  /** Builds on whatever is there, as an append and `INCR` do. */
  'adds',
  'inserts',
  'removes',
  /** Looks and writes in one step, as `SET NX`, a script and `mkdir` do. Locks are made of these. */
  'claims',
] as const;
export type Effect = (typeof EFFECTS)[number];

export function isReading(effect: Effect): boolean {
  return effect === 'tests' || effect === 'reads' || effect === 'counts';
}

/** What a call does to one folder or one Redis key. */
export interface Touch {
  effect: Effect;
  place: number;
  /** What a report calls it. */
  name: string;
  /** The files of the folder, or the fields or members of the key. Without them it is all of it. */
  items?: number[];
  /** For a hash, the names of those fields. */
  fields?: string[];
  value?: number;
  /** Its answer shows whether another call was there first. */
  tells?: boolean;
}

export interface Command {
  store: 'files' | 'redis';
  /** The connection. */
  session: number;
  /** The function or the command, such as `readFile` or `HSET`. */
  verb: string;
  touches: Touch[];
}

export interface Query {
  store: Dialect;
  server: number;
  session: number;
  /** The number of its text, from a `statement` note. */
  statement: number;
  /** For each mark in that text its value, or those of a list. */
  values: (number | number[])[];
  /** The isolation level that the connection's own options ask for. */
  isolation?: string;
  /** The server refuses, at REPEATABLE READ, a write to a row that has changed since it was read. */
  checksSnapshots?: boolean;
}

export interface Reply {
  failed?: boolean;
  /** How many rows or items were found or changed, if that is known. */
  count?: number;
  /** The first few of those found. */
  names?: string[];
  rows?: number[][];
}

/** Each matches paths with forward slashes. */
export interface DriverFiles {
  /** The files that hand their exports to the agent. */
  reporting: RegExp;
  /** Those that need no instrumenting. */
  codecs: RegExp;
}

/** The names of a reply's one column, for a file's or a key's contents and for a listing. */
export const CONTENTS = '(contents)';
export const ITEM = '(item)';

/** In the text of a statement these stand for a string, and for a number or a parameter. */
export const STRING_MARK = '\u0001';
export const VALUE_MARK = '\u0002';
/** A statement's number is good until this many more have been given out. */
export const REMEMBERED_STATEMENTS = 4096;

export type StoreNote =
  /**
   * A call begins, when no object has a handle above `newest`. Its request may be known only later, from a `call request` note.
   * `asked` is the turn in which the program made it, if a library has taken until now to send it.
   */
  | { note: 'call'; id: number; site: number; frame: number; newest: number; request?: Command | Query; asked?: number }
  | { note: 'call request'; id: number; request: Command | Query }
  | { note: 'reply'; id: number; reply: Reply }
  | { note: 'statement'; id: number; text: string }
  /** The call at this site takes a connection from a pool, or gives one back. */
  | { note: 'pool'; site: number };

export function verbOf(statement: string): string {
  return /[a-z]+/i.exec(statement)?.[0].toUpperCase() ?? '';
}
