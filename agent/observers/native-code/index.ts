/** Notices code that can touch shared memory where no JavaScript is involved, so that the report can say so. */
import { types } from 'node:util';
import { apply, construct, getOwnPropertyDescriptor, isObject, ownKeys } from '../../platform/builtins';
import { noteLimit } from '../../platform/limits';
import { patch, patchConstructor } from '../../platform/patch';
import type { EventSource } from '../source';

declare const WebAssembly: Record<string, unknown> & { Memory: new () => { buffer: object } };

function valuesOf(holder: unknown): unknown[] {
  return isObject(holder) && !types.isProxy(holder)
    ? ownKeys(holder).map((key) => getOwnPropertyDescriptor(holder, key)?.value)
    : [];
}

function inspectImports(imports: unknown): void {
  const isShared = (value: unknown): boolean =>
    !types.isProxy(value) && value instanceof WebAssembly.Memory && types.isSharedArrayBuffer(value.buffer);
  if (valuesOf(imports).flatMap(valuesOf).some(isShared)) {
    noteLimit(
      'WebAssembly code was given a shared memory. Its own accesses and locks were not seen, only those made from JavaScript.',
    );
  }
}

function watchWebAssembly(): void {
  if (typeof WebAssembly === 'undefined') return;
  patch(
    WebAssembly,
    'instantiate',
    (native) =>
      function (...args: unknown[]) {
        inspectImports(args[1]);
        return apply(native, this, args);
      },
  );
  patchConstructor(WebAssembly, 'Instance', (native, args, newTarget) => {
    inspectImports(args[1]);
    return construct(native, args, newTarget);
  });
}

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
    watchWebAssembly();
    watchAddons();
  },
};
