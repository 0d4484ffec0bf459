/** Loading `node:sqlite` prints a warning on some releases, so it is wrapped only once the program has loaded it. */
import Module from 'node:module';
import { promiseHooks } from 'node:v8';
import { apply } from '../../../platform/builtins';
import { hasLoadedBuiltIn } from '../../../platform/node-internals';
import { patch } from '../../../platform/patch';
import type { Adapter, Foreign } from '../adapter';
import { watchSqlite } from '../sqlite';

const NAME = 'node:sqlite';
let stopLooking: (() => void) | undefined;
let isWatched = false;

function look(): void {
  if (isWatched || !hasLoadedBuiltIn('sqlite')) return;
  isWatched = true;
  stopLooking?.();
  watchSqlite((require(NAME) as Foreign).DatabaseSync.prototype, (database) => database.location?.() ?? undefined);
}

function lookAfter(holder: object, name: string): void {
  patch(
    holder,
    name,
    (load) =>
      function (...args: unknown[]) {
        const result = apply(load, this, args);
        if (args[0] === NAME) look();
        return result;
      },
  );
}

export const nodeSqlite: Adapter = {
  store: 'sqlite',
  onSource(source) {
    if (isWatched || !source.includes(NAME) || !Module.isBuiltin(NAME)) return;
    look();
    if (isWatched || stopLooking) return;
    lookAfter(Module, '_load');
    lookAfter(process, 'getBuiltinModule');
    // An `import()` hands it over in a promise's job.
    stopLooking = promiseHooks.onBefore(look) as () => void;
  },
};
