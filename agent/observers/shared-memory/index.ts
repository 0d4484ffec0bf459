/** Accesses to SharedArrayBuffers: `Atomics`, built-in methods, and elements, which come through `../hooks.ts`. */
import { releasePinnedObjects } from '../../recorder/sites';
import { isThreaded, whenThreaded } from '../../recorder/threaded';
import type { EventSource } from '../source';
import { patchAtomics } from './atomics';
import { patchBuffers } from './buffers';
import { patchTypedArrays } from './typed-arrays';

/** Test files run one after another, so only the newest sandbox matters. */
let sandbox: WeakRef<typeof globalThis> | undefined;

export const sharedMemory: EventSource = {
  start() {
    whenThreaded(() => {
      // Sites have been skipping views that were not shared until now.
      releasePinnedObjects();
      for (const realm of [globalThis, sandbox?.deref()]) if (realm) patchTypedArrays(realm);
      patchBuffers();
    });
  },
  patchRealm(realm) {
    patchAtomics(realm.Atomics);
    if (realm === globalThis) return;
    sandbox = new WeakRef(realm);
    if (isThreaded) patchTypedArrays(realm);
  },
};
