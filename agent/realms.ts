/** The patches to JavaScript's own built-ins, of which each realm has its own. */
import { RUNTIME_GLOBAL } from '../instrument/hooks';
import { patchFunctionText } from './loading/function-text';
import { originals } from './patch';
import { patchAtomics } from './recording/atomics';
import { patchBuffers } from './recording/buffers';
import { errors } from './recording/engine-errors';
import { hooks } from './recording/hooks';
import { state } from './recording/recorder';
import { releaseCachedObjects } from './recording/sites';
import { patchTypedArrays } from './recording/typed-arrays';
import { patchAsyncGenerators } from './tasks/one-at-a-time';
import { patchCombinators } from './tasks/turns';

type Realm = typeof globalThis;

/** Test files run one after another, so only the newest sandbox matters. */
let sandbox: WeakRef<Realm> | undefined;

export function patchRealm(realm: Realm): void {
  Object.defineProperty(realm, RUNTIME_GLOBAL, { value: hooks });
  patchFunctionText(realm);
  patchAtomics(realm.Atomics);
  patchCombinators(realm);
  patchAsyncGenerators(realm);
  if (realm === globalThis) return;
  sandbox = new WeakRef(realm);
  errors.TypeError = realm.TypeError;
  if (state.isThreaded) patchTypedArrays(realm);
  // A sandbox may have copied these before they were patched.
  for (const name of ['clearTimeout', 'clearInterval', 'clearImmediate', 'MessageChannel'] as const) {
    if (realm[name] === originals.get(globalThis[name])) Reflect.set(realm, name, globalThis[name]);
  }
}

/** Methods of typed arrays and buffers are patched only now, so a program without workers pays nothing for them. */
export function becomeThreaded(): void {
  if (state.isThreaded) return;
  state.isThreaded = true;
  releaseCachedObjects();
  for (const realm of [globalThis, sandbox?.deref()]) if (realm) patchTypedArrays(realm);
  patchBuffers();
}
