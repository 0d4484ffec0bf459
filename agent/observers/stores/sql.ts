/** What the adapters for SQL have in common. */
import { type Query, REMEMBERED_STATEMENTS, type Reply, verbOf } from '../../../vocabulary/stores';
import { Value } from '../../../vocabulary/tasks';
import { SafeMap, SafeWeakMap, isArray, isObject, ownKeys } from '../../platform/builtins';
import { noteLimit } from '../../platform/limits';
import { nameOf } from '../../recorder/keys';
import { ring } from '../../transport/ring';
import { UNKNOWN, peek } from '../heap/values';
import { type Asked, newSession } from './calls';
import { type Masked, mask } from './sql-text';
import { hashOf, hashesOf } from './values';

export type Connection = Omit<Query, 'statement' | 'values'>;

const LONGEST_STATEMENT = 60_000;
const LONGEST_REMEMBERED = 4096;
const MOST_VALUES = 256;
const MOST_ROWS = 4;
const MOST_COLUMNS = 32;

const connections = new SafeWeakMap<object, Connection>();
const masked = new SafeMap<string, Masked>();
const numbers = new SafeMap<string, number>();
let lastStatement = 0;
let onFirstQuery = (): void => {};

export function beforeFirstQuery(work: () => void): void {
  onFirstQuery = work;
}

export function connectionOf(holder: object, describe: () => Omit<Connection, 'session'>): Connection {
  if (!connections.has(holder)) connections.set(holder, { ...describe(), session: newSession() });
  return connections.get(holder)!;
}

/** Finds `default_transaction_isolation` among a connection's options. */
export function isolationIn(options: unknown): string | undefined {
  return /isolation\W+(serializable|repeatable|read)/i.exec(`${options}`)?.[1];
}

function numberOf(text: string): number {
  if (numbers.has(text)) return numbers.get(text)!;
  if (lastStatement === 0) onFirstQuery();
  if (numbers.size >= REMEMBERED_STATEMENTS / 2) numbers.clear();
  numbers.set(text, ++lastStatement);
  ring.note({ note: 'statement', id: lastStatement, text });
  return lastStatement;
}

function parameterIn(parameters: readonly unknown[], which: number | string): unknown {
  if (typeof which === 'number') return which < parameters.length ? peek(parameters, which) : UNKNOWN;
  const named = parameters.find(isObject);
  return (named && (peek(named, which.slice(1)) ?? peek(named, which))) ?? UNKNOWN;
}

export function query(connection: Connection, sql: unknown, parameters: unknown): Asked | undefined {
  if (typeof sql !== 'string') return undefined;
  const key = connection.store + sql;
  const statement = masked.get(key) ?? mask(connection.store, sql);
  const { text, slots } = statement;
  if (masked.size >= REMEMBERED_STATEMENTS) masked.clear();
  if (sql.length <= LONGEST_REMEMBERED) masked.set(key, statement);
  if (text.length > LONGEST_STATEMENT) {
    noteLimit(`The statement "${text.slice(0, 60).replace(/[^ -~]/g, '?')}…" was too long to be checked.`);
    return undefined;
  }
  const given = isArray(parameters) ? parameters : [];
  const values = slots
    .slice(0, MOST_VALUES)
    .map((slot) => ('hash' in slot ? slot.hash : hashesOf(parameterIn(given, slot.parameter))));
  return { request: { statement: numberOf(text), values, ...connection }, verb: verbOf(text) };
}

/** The monitor goes by the program's reads of a row's fields, which are recorded only for names that something assigns. */
function watchField(column: string): void {
  const name = nameOf(column);
  if (name.isAssigned) return;
  name.isAssigned = nameOf(column.replace(/_([a-z])/g, (_, letter: string) => letter.toUpperCase())).isAssigned = true;
}

/** `fields` names the columns of rows that are lists. */
export function replyOf(rows: unknown, count: unknown, fields?: readonly { name: string }[]): Reply {
  const found = isArray(rows) ? rows : [];
  const reply = { count: found.length > 0 ? found.length : typeof count === 'number' ? count : 0 };
  const [first] = found;
  if (!isObject(first) || (isArray(first) && !fields)) return reply;
  const names = (isArray(first) ? fields!.map(({ name }) => name) : ownKeys(first).map(String)).slice(0, MOST_COLUMNS);
  names.forEach(watchField);
  const hashRow = (row: unknown): number[] =>
    names.map((name, i) => (isObject(row) ? hashOf(peek(row, isArray(row) ? i : name)) : Value.Unknown));
  return {
    count: reply.count,
    names,
    rows: Array.from({ length: Math.min(found.length, MOST_ROWS) }, (_, i) => hashRow(found[i])),
  };
}
