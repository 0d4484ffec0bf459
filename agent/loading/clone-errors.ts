/** The error for a function that cannot be cloned quotes its text, which has to be the text that the program wrote. */
import { types } from 'node:util';
import { Serializer } from 'node:v8';
import { MessagePort } from 'node:worker_threads';
import {
  apply,
  defineProperty,
  getOwnPropertyDescriptor,
  isObject,
  isView,
  withOriginalBuiltIns,
} from '../platform/builtins';
import { patch } from '../platform/patch';

const { toString: runningText } = Function.prototype;
const ENDING = ' could not be cloned.';
const MOST_PARTS = 10_000;
/** How the engine shortens a long function. */
const [LONGEST_QUOTE, KEPT_START, KEPT_END] = [128, 111, 2];

function quoted(text: string): string {
  return text.length > LONGEST_QUOTE ? `${text.slice(0, KEPT_START)}...<omitted>...${text.slice(-KEPT_END)}` : text;
}

function partsOf(value: object): unknown[] {
  if (types.isProxy(value) || isView(value)) return [];
  if (types.isMap(value)) return [...Map.prototype.entries.call(value)].flat();
  if (types.isSet(value)) return [...Set.prototype.values.call(value)];
  return Object.keys(value).map((key) => getOwnPropertyDescriptor(value, key)!.value);
}

function restoreMessage(error: Error, given: unknown): void {
  const { message } = error;
  const values = new Set([given]);
  for (const value of values) {
    if (typeof value === 'function' && quoted(apply(runningText, value, [])) + ENDING === message) {
      const restored = quoted(Function.prototype.toString.call(value)) + ENDING;
      error.stack = error.stack?.replace(message, () => restored);
      defineProperty(error, 'message', { value: restored, writable: true, configurable: true });
      return;
    }
    if (isObject(value) && values.size < MOST_PARTS) for (const part of partsOf(value)) values.add(part);
  }
}

export function patchCloneErrors(): void {
  const cloners: [object, string][] = [
    [globalThis, 'structuredClone'],
    [MessagePort.prototype, 'postMessage'],
    [Serializer.prototype, 'writeValue'],
  ];
  for (const [holder, name] of cloners) {
    patch(
      holder,
      name,
      (clone) =>
        ({
          method(this: unknown, ...args: unknown[]): unknown {
            try {
              return apply(clone, this, args);
            } catch (error) {
              if (error instanceof Error && String(error.message).endsWith(ENDING))
                withOriginalBuiltIns(() => restoreMessage(error, args[0]));
              throw error;
            }
          },
        }).method,
    );
  }
}
