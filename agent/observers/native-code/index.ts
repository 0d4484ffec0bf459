/** Notices addons, which can touch shared memory where no JavaScript is involved, so that the report can say so. */
import { apply } from '../../platform/builtins';
import { noteLimit } from '../../platform/limits';
import { patch } from '../../platform/patch';
import type { EventSource } from '../source';

const addons: string[] = [];
let hasSharedMemory = false;

function reportAddons(): void {
  for (const file of hasSharedMemory ? addons.splice(0) : [])
    noteLimit(
      `The native addon ${file.split(/[\\/]/).at(-1)} was not checked; if it touches shared memory, that was not seen.`,
    );
}

function watchAddons(): void {
  patch(
    process,
    'dlopen',
    (native) =>
      function (...args: unknown[]) {
        const result = apply(native, this, args);
        addons.push(String(args[1]));
        reportAddons();
        return result;
      },
  );
}

export function sawSharedMemory(): void {
  hasSharedMemory = true;
  reportAddons();
}

export const nativeCode: EventSource = {
  start() {
    watchAddons();
  },
};
