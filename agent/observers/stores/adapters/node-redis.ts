/** Every command of a client goes through its queue, which is made just before its socket. */
import { SafeWeakMap, apply, construct, isArray, isObject } from '../../../platform/builtins';
import { patch, patchConstructor } from '../../../platform/patch';
import type { Adapter, Foreign } from '../adapter';
import { StoreCall, expectMethods, newSession, safely } from '../calls';
import { type RedisConnection, command, replyOf } from '../redis';
import { serverAt } from '../values';

const DEFAULT_PORT = 6379;
const connections = new SafeWeakMap<object, RedisConnection>();
let newest: RedisConnection | undefined;

function begin(queue: object, words: unknown[]): StoreCall | undefined {
  const asked = safely(() => command(connections.get(queue)!, words[0], words.slice(1)));
  return asked && new StoreCall(asked, replyOf);
}

function watchQueue(exports: Foreign): void {
  expectMethods(exports.default.prototype, 'addCommand');
  patch(
    exports.default.prototype,
    'addCommand',
    (native) =>
      function (...args: Foreign[]) {
        const call = begin(this, args[0]);
        const promise = apply(native, this, args);
        return call ? call.promise(promise) : promise;
      },
  );
  // Since version 6, MULTI and pipelines come as one list.
  patch(
    exports.default.prototype,
    'addBatch',
    (native) =>
      function (...args: Foreign[]) {
        const calls = args[0].map((each: Foreign) => begin(this, each.args));
        const promises = apply(native, this, args);
        return isArray(promises) ? promises.map((promise, i) => calls[i]?.promise(promise) ?? promise) : promises;
      },
  );
  patchConstructor(exports, 'default', (native, args, newTarget) => {
    const queue = construct(native, args, newTarget);
    connections.set(queue, (newest = { server: 0, database: '0', session: newSession() }));
    return queue;
  });
}

function watchSocket(exports: Foreign): void {
  patchConstructor(exports, 'default', (native, args, newTarget) => {
    const {
      host,
      port = DEFAULT_PORT,
      path,
    }: Foreign = args.findLast((given) => isObject(given) && typeof given !== 'function') ?? {};
    if (newest) newest.server = serverAt(path ?? host, port, '');
    newest = undefined;
    return construct(native, args, newTarget);
  });
}

export const nodeRedis: Adapter = {
  store: 'redis',
  packages: { '@redis/client': [1, 6] },
  codecs: ['@redis/client/dist/lib/(?:client/)?RESP2?/.*'],
  files: { 'dist/lib/client/commands-queue\\.js': watchQueue, 'dist/lib/client/socket\\.js': watchSocket },
};
