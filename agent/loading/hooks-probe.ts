/**
 * A program of its own. It prints "ok" if, on this release of Node, a hook from `registerHooks` that changes nothing
 * really changes nothing: imported CommonJS keeps `require.cache`, and hooks from `register` still work beside it.
 */
import Module from 'node:module';
import { pathToFileURL } from 'node:url';

const PASS_THROUGH = 'data:text/javascript,export const load = (url, context, next) => next(url, context)';
const shared = globalThis as { requires?: NodeJS.Require[] };

async function probe(): Promise<void> {
  const importAgain = (name: string): Promise<unknown> => {
    delete require.cache[__filename];
    return import(`${pathToFileURL(__filename).href}?${name}`);
  };
  Module.registerHooks({ load: (url, context, next) => next(url, context) });
  await importAgain('alone');
  Module.register?.(PASS_THROUGH);
  await importAgain('beside');
  if (shared.requires!.length > 1 && shared.requires!.every(({ cache }) => cache)) console.log('ok');
}

if ((shared.requires ??= []).push(require) === 1) void probe();
