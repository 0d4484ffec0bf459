/** better-sqlite3 and `node:sqlite` have much the same synchronous classes. */
import { resolve } from 'node:path';
import type { Reply } from '../../../vocabulary/stores';
import { SafeWeakMap, apply, getPrototypeOf, isArray } from '../../platform/builtins';
import { type AnyFunction, originals, patch } from '../../platform/patch';
import { valueOf } from '../../recorder/keys';
import type { Foreign } from './adapter';
import { StoreCall, type Summary, expectMethods, newSession, safely } from './calls';
import { type Connection, connectionOf, query, replyOf } from './sql';

const SUMMARIES: Record<string, Summary> = {
  run: ({ changes }: Foreign): Reply => ({ count: Number(changes) }),
  get: (row: unknown): Reply => replyOf(row === undefined ? [] : [row], 0),
  all: (rows: unknown): Reply => replyOf(isArray(rows) ? rows : [], 0),
  iterate: (): Reply => ({}),
};

const prepared = new SafeWeakMap<object, [Connection, sql: unknown]>();

function run(
  native: AnyFunction,
  self: unknown,
  args: unknown[],
  [connection, sql]: [Connection, unknown],
  summarise: Summary,
): unknown {
  const asked = safely(() => query(connection, sql, args.flat()));
  return new StoreCall(asked, summarise).run(() => apply(native, self, args));
}

function watchStatements(prototype: Foreign): void {
  for (const [name, summarise] of originals.has(prototype.run) ? [] : Object.entries(SUMMARIES)) {
    patch(
      prototype,
      name,
      (native) =>
        function (...args: unknown[]) {
          return prepared.has(this)
            ? run(native, this, args, prepared.get(this)!, summarise)
            : apply(native, this, args);
        },
    );
  }
}

/** `fileOf` gives nothing for a database in memory. */
export function watchSqlite(prototype: Foreign, fileOf: (database: Foreign) => string | undefined): void {
  expectMethods(prototype, 'prepare', 'exec');
  const connectionTo = (database: object): Connection =>
    connectionOf(database, () => {
      const file = safely(() => fileOf(database));
      return { store: 'sqlite', server: file ? valueOf(resolve(file)) : newSession() };
    });
  patch(
    prototype,
    'prepare',
    (native) =>
      function (...args: unknown[]) {
        const statement = apply(native, this, args);
        prepared.set(statement, [connectionTo(this), args[0]]);
        watchStatements(getPrototypeOf(statement));
        return statement;
      },
  );
  patch(
    prototype,
    'exec',
    (native) =>
      function (...args: unknown[]) {
        return run(native, this, args, [connectionTo(this), args[0]], () => ({}));
      },
  );
}
