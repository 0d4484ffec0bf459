import type { Reply } from '../../../../vocabulary/stores';
import { apply, isArray } from '../../../platform/builtins';
import { patch } from '../../../platform/patch';
import type { Adapter, Foreign } from '../adapter';
import { type Asked, StoreCall, expectMethods, safely, watchPool } from '../calls';
import { connectionOf, isolationIn, query, replyOf } from '../sql';
import { serverAt } from '../values';

function ask(client: Foreign, config: Foreign, values: unknown): Asked | undefined {
  const connection = connectionOf(client, () => ({
    store: 'postgres',
    server: serverAt(client.host, client.port, client.database),
    isolation: isolationIn(client.connectionParameters?.options),
  }));
  return query(connection, config?.text ?? config, isArray(values) ? values : config?.values);
}

function summarise(results: Foreign): Reply {
  return isArray(results) ? {} : replyOf(results.rows, results.rowCount, results.fields);
}

function watchClient({ prototype }: Foreign): void {
  expectMethods(prototype, 'query');
  patch(
    prototype,
    'query',
    (native) =>
      function (...args: Foreign[]) {
        const asked = safely(() => ask(this, args[0], args[1]));
        if (!asked) return apply(native, this, args);
        const call = new StoreCall(asked, summarise);
        const last = args.findLastIndex((argument) => typeof argument === 'function');
        if (last > 0) args[last] = call.callback(args[last]);
        const result = apply(native, this, args);
        if (last > 0) return result;
        if (result !== undefined && result !== args[0]) return call.promise(result);
        call.abandon();
        return result;
      },
  );
}

export const pg: Adapter = {
  store: 'postgres',
  packages: { pg: [8, 8], 'pg-pool': [3, 3] },
  codecs: ['pg-(?:protocol|types)/.*', 'pg/lib/(?:connection|query|result)\\.js'],
  files: {
    'lib/client\\.js': watchClient,
    'index\\.js': ({ prototype }) => ['connect', '_release'].forEach((name) => watchPool(prototype, name)),
  },
};
