/** Each realm has built-ins of its own to patch: this thread's, and under jest each test file's sandbox. */
import { RUNTIME_GLOBAL } from '../../instrument/runtime-global';
import { patchFunctionText } from '../loading/function-text';
import * as sources from '../observers';
import { hooks } from '../observers/hooks';
import { errors } from '../platform/engine-errors';
import { originals } from '../platform/patch';

export function patchRealm(realm: typeof globalThis): void {
  Object.defineProperty(realm, RUNTIME_GLOBAL, { value: hooks });
  patchFunctionText(realm);
  for (const source of Object.values(sources)) source.patchRealm?.(realm);
  if (realm === globalThis) return;
  errors.TypeError = realm.TypeError;
  // A sandbox may have copied these before they were patched.
  for (const name of ['clearTimeout', 'clearInterval', 'clearImmediate', 'MessageChannel'] as const) {
    if (realm[name] === originals.get(globalThis[name])) Reflect.set(realm, name, globalThis[name]);
  }
}
