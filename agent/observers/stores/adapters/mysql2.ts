import type { Reply } from '../../../../vocabulary/stores';
import { apply, hasOwn, isArray } from '../../../platform/builtins';
import { patch } from '../../../platform/patch';
import type { Adapter, Foreign } from '../adapter';
import { type Asked, StoreCall, expectMethods, safely, watchPool } from '../calls';
import { connectionOf, query, replyOf } from '../sql';
import { serverAt } from '../values';

/** From 11.6 on, MariaDB has `innodb_snapshot_isolation` on by default. */
function checksSnapshots(version: string = ''): boolean {
  const [, major, minor] = /(\d+)\.(\d+)\.\d+-MariaDB/.exec(version) ?? [];
  return Number(major) + Number(minor) / 100 >= 11.06;
}

function ask(client: Foreign, command: Foreign): Asked | undefined {
  if (!/^(?:Query|Execute)$/.test(command.constructor.name)) return undefined;
  const { host, port, socketPath, database } = client.config;
  const connection = connectionOf(client, () => ({
    store: 'mysql',
    server: serverAt(socketPath ?? host, port, database),
  }));
  connection.checksSnapshots = checksSnapshots(client._handshakePacket?.serverVersion);
  return query(connection, command.sql ?? command.statement?.query, command.parameters);
}

function summarise(result: Foreign): Reply {
  return isArray(result) ? replyOf(result, 0) : { count: result.affectedRows };
}

function watchConnection({ prototype }: Foreign): void {
  expectMethods(prototype, 'addCommand');
  // Later versions have it in a base class, which comes here too.
  if (!hasOwn(prototype, 'addCommand')) return;
  patch(
    prototype,
    'addCommand',
    (native) =>
      function (...args: Foreign[]) {
        const [command] = args;
        const asked = safely(() => ask(this, command));
        const call = asked && new StoreCall(asked, summarise);
        if (call && typeof command.onResult === 'function') command.onResult = call.callback(command.onResult);
        else call?.abandon();
        return apply(native, this, args);
      },
  );
}

export const mysql2: Adapter = {
  store: 'mysql',
  packages: { mysql2: [2, 3] },
  codecs: ['mysql2/lib/(?:packets/.*|parsers/.*|packet_parser\\.js)'],
  files: {
    'lib/(?:base/)?connection\\.js': watchConnection,
    'lib/(?:base/)?pool\\.js'({ prototype }) {
      for (const name of ['getConnection', 'releaseConnection'])
        if (hasOwn(prototype, name)) watchPool(prototype, name);
    },
  },
};
