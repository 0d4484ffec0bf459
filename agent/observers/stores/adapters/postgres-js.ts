import type { Reply } from '../../../../vocabulary/stores';
import { apply, stringify } from '../../../platform/builtins';
import { noteLimit } from '../../../platform/limits';
import { patch } from '../../../platform/patch';
import type { Adapter, Foreign } from '../adapter';
import { type Asked, StoreCall, expectMethods } from '../calls';
import { connectionOf, isolationIn, query, replyOf } from '../sql';
import { serverAt } from '../values';

/** The text is built, and the connection known, only once the pool has passed the query on. */
function ask(sent: Foreign): Asked | undefined {
  if (sent.parts) noteLimit('The queries in a sql.batch() of postgres.js were not checked.');
  if (!sent.state) return undefined;
  // Before version 4 a query does not know its options, so all connections are taken to be to one database.
  const { host, port, database, connection: settings } = sent.handler.options ?? {};
  const connection = connectionOf(sent.state, () => ({
    store: 'postgres',
    server: serverAt(host?.[0], port?.[0], database),
    isolation: isolationIn(stringify(settings)),
  }));
  const text = sent.built?.text ?? sent.string ?? (sent.tagged ? undefined : sent.strings[0]);
  return query(connection, text, sent.built?.values ?? (sent.string ? sent.parameters : undefined));
}

function summarise(rows: Foreign): Reply {
  return replyOf(rows, rows.count, rows.columns ?? undefined);
}

function watchQuery({ Query: { prototype } }: Foreign): void {
  expectMethods(prototype, 'handle');
  patch(
    prototype,
    'handle',
    (native) =>
      function (...args: unknown[]) {
        if (this.executed) return apply(native, this, args);
        const call = new StoreCall(undefined, summarise);
        const describe = (): void => call.describe(() => ask(this));
        call.watchSettlers(this, describe);
        const result = apply(native, this, args);
        queueMicrotask(describe);
        return result;
      },
  );
}

export const postgresJs: Adapter = {
  store: 'postgres',
  packages: { postgres: [3, 4] },
  codecs: ['postgres/(?:cjs/)?src/(?:bytes|protocol)\\.js'],
  files: { '(?:cjs/)?src/query\\.js': watchQuery },
};
