import type { Reply } from '../../../../vocabulary/stores';
import { apply, isArray } from '../../../platform/builtins';
import { originals, patch } from '../../../platform/patch';
import { currentCallSite, currentFrame, resume } from '../../../recorder/frames';
import type { Adapter, Foreign } from '../adapter';
import { StoreCall, expectMethods, newSession, safely } from '../calls';
import { type Connection, connectionOf, query, replyOf } from '../sql';

function summarise(results: Foreign): Reply {
  const last = isArray(results) ? results.at(-1) : results;
  return last ? replyOf(last.rows, last.affectedRows, last.fields) : {};
}

/** The text of a tagged template, whose parts may be names or templates themselves. Its values are added to `values`. */
function textOf(strings: readonly string[], parts: Foreign[], values: unknown[]): string {
  const spell = (part: Foreign): string =>
    part?._templateType ? (part.str ?? textOf(part.strings, part.values, values)) : `$${values.push(part)}`;
  return strings.map((string, i) => string + (i < parts.length ? spell(parts[i]) : '')).join('');
}

function begin(connection: Connection, [sql, ...rest]: Foreign[]): StoreCall {
  const values: unknown[] = [];
  const asked = safely(() =>
    isArray(sql) ? query(connection, textOf(sql, rest, values), values) : query(connection, sql, rest[0]),
  );
  return new StoreCall(asked, summarise, true);
}

function watchMethods(holder: object, names: string[], connectionFor: (self: object) => Connection): void {
  for (const name of names) {
    patch(
      holder,
      name,
      (native) =>
        function (...args: unknown[]) {
          return begin(connectionFor(this), args).promise(apply(native, this, args));
        },
    );
  }
}

function connectionTo(database: object): Connection {
  return connectionOf(database, () => ({ store: 'postgres', server: newSession() }));
}

/** `transaction()` has the one connection to itself. */
function watchTransactions(prototype: object): void {
  patch(
    prototype,
    'transaction',
    (native) =>
      function (...args: Foreign[]) {
        const [work] = args;
        if (typeof work !== 'function') return apply(native, this, args);
        const connection = { ...connectionTo(this), session: newSession() };
        const [frame, callSite] = [currentFrame, currentCallSite];
        const opening = begin(connection, ['BEGIN EXCLUSIVE']);
        let isRolledBack = false;
        const end = (statement: string): void => {
          resume(frame, callSite);
          begin(connection, [isRolledBack ? 'ROLLBACK' : statement]).abandon();
        };
        args[0] = (transaction: Foreign): unknown => {
          opening.abandon();
          watchMethods(transaction, ['query', 'sql', 'exec'], () => connection);
          patch(transaction, 'rollback', (rollback) => () => ((isRolledBack = true), rollback()));
          return work(transaction);
        };
        return apply(native, this, args).then(
          (result: unknown) => (end('COMMIT'), result),
          (error: unknown) => {
            end('ROLLBACK');
            throw error;
          },
        );
      },
  );
}

function watchDatabase({ PGlite: { prototype } }: Foreign): void {
  expectMethods(prototype, 'query', 'exec', 'transaction');
  if (originals.has(prototype.query)) return;
  watchMethods(prototype, ['query', 'exec'], connectionTo);
  watchTransactions(prototype);
}

export const pglite: Adapter = {
  store: 'postgres',
  packages: { '@electric-sql/pglite': [0, 0] },
  files: { 'dist/index\\.c?js': watchDatabase },
};
