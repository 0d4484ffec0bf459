import { SafeWeakMap, apply } from '../../../platform/builtins';
import { patch } from '../../../platform/patch';
import type { Adapter, Foreign } from '../adapter';
import { type Asked, StoreCall, expectMethods, newSession, safely } from '../calls';
import { type RedisConnection, command, replyOf } from '../redis';
import { serverAt } from '../values';

const connections = new SafeWeakMap<object, RedisConnection>();
/** A command that had to wait for the connection is sent a second time. */
const seen = new SafeWeakMap<object, true>();

function ask(client: Foreign, sent: Foreign): Asked | undefined {
  if (seen.has(sent)) return undefined;
  seen.set(sent, true);
  if (!connections.has(client)) {
    const { host, port, path, db } = client.options;
    connections.set(client, {
      server: serverAt(path ?? host, port, ''),
      database: `${db ?? 0}`,
      session: newSession(),
    });
  }
  return command(connections.get(client)!, sent.name, sent.args);
}

function watchClient({ default: { prototype } }: Foreign): void {
  expectMethods(prototype, 'sendCommand');
  patch(
    prototype,
    'sendCommand',
    (native) =>
      function (...args: Foreign[]) {
        const asked = safely(() => ask(this, args[0]));
        if (asked) new StoreCall(asked, replyOf).watchSettlers(args[0]);
        return apply(native, this, args);
      },
  );
}

export const ioredis: Adapter = {
  store: 'redis',
  packages: { ioredis: [4, 6], iovalkey: [0, 1] },
  codecs: ['redis-parser/.*', 'ioredis/built/resp/.*'],
  files: { 'built/(?:Redis|redis/index)\\.js': watchClient },
};
