/** `node:fs` in its callback, synchronous, promise and handle forms. Only what selected code asks for is recorded. */
import fs from 'node:fs';
import { SafeMap, SafeWeakMap, apply, getPrototypeOf, isObject } from '../../../platform/builtins';
import { isMuted, whileMuted } from '../../../platform/muting';
import { type AnyFunction, originals, patch } from '../../../platform/patch';
import { currentFrame } from '../../../recorder/frames';
import { isLoadingDependency } from '../../heap/allowance';
import type { Adapter, Foreign } from '../adapter';
import { StoreCall, safely } from '../calls';
import { FUNCTIONS, type Opened, effectOfFlags, pathOf, replyOf } from '../file-touches';

type Form = (call: StoreCall, native: AnyFunction, self: unknown, args: unknown[], name: string) => unknown;

const HANDLE_METHODS = ['readFile', 'read', 'writeFile', 'appendFile', 'write', 'writev', 'truncate'];
const descriptors = new SafeMap<number, Opened>();
const handles = new SafeWeakMap<object, Opened>();

function fileOf(given: unknown): Opened | undefined {
  if (typeof given === 'number') return descriptors.get(given);
  const path = pathOf(given);
  return path === undefined ? (isObject(given) ? handles.get(given) : undefined) : { path, writes: 'replaces' };
}

function noteOpened(result: Foreign, path: string, flags: unknown): void {
  const effect = effectOfFlags(flags, 'reads');
  const file: Opened = { path, writes: effect === 'adds' || effect === 'claims' ? 'adds' : 'replaces' };
  if (typeof result === 'number') return void descriptors.set(result, file);
  handles.set(result, file);
  const prototype: Foreign = getPrototypeOf(result);
  if (!originals.has(prototype.read)) for (const name of HANDLE_METHODS) watch(prototype, name, name, asPromise, true);
}

function begin(name: string, args: unknown[]): StoreCall | undefined {
  const file = fileOf(args[0]);
  const touches = file ? FUNCTIONS[name](file, args) : [];
  if (touches.length === 0 && (name !== 'open' || !file || effectOfFlags(args[1], 'reads') === 'reads'))
    return undefined;
  return new StoreCall({ request: { store: 'files', session: 0, verb: name, touches }, verb: name }, (result) => {
    if (name === 'open') noteOpened(result, file!.path, args[1]);
    return replyOf(name, result);
  });
}

const synchronously: Form = (call, native, self, args) => call.run(() => apply(native, self, args));
const asPromise: Form = (call, native, self, args) => call.promise(whileMuted(() => apply(native, self, args)));
const withCallback: Form = (call, native, self, args, name) => {
  const last = args.length - 1;
  const callback = args[last];
  if (typeof callback !== 'function') call.abandon();
  else if (name === 'exists') args[last] = (isThere: boolean) => call.arrive(false, isThere, () => callback(isThere));
  else args[last] = call.callback(callback as AnyFunction);
  return whileMuted(() => apply(native, self, args));
};

function watch(holder: object, property: string, name: string, form: Form, isMethod: boolean = false): void {
  patch(
    holder,
    property,
    (native) =>
      function (...args: unknown[]) {
        const isWanted = currentFrame !== undefined && !isMuted() && !isLoadingDependency();
        const call = isWanted ? safely(() => begin(name, isMethod ? [this, ...args] : args)) : undefined;
        return call ? form(call, native, this, args, name) : apply(native, this, args);
      },
  );
}

export const files: Adapter = {
  store: 'files',
  start() {
    for (const name of Object.keys(FUNCTIONS)) {
      watch(fs, name, name, withCallback);
      watch(fs, `${name}Sync`, name, synchronously);
      watch(fs.promises, name, name, asPromise);
    }
    for (const name of ['close', 'closeSync']) {
      patch(
        fs,
        name,
        (close) =>
          function (...args: unknown[]) {
            descriptors.delete(args[0] as number);
            return apply(close, this, args);
          },
      );
    }
  },
};
