/** Which shared buffer, and which part of it, a typed array or DataView looks at. */
import { types } from 'node:util';
import { SafeWeakMap, getPrototypeOf, getterOf, imul, isView } from '../../platform/builtins';
import { identifyBuffer } from '../../platform/inspector';
import { noteLimit } from '../../platform/limits';
import { whileMuted } from '../../platform/muting';
import type { SharedView } from '../../recorder/sites';
import { isThreaded } from '../../recorder/threaded';
import { ring } from '../../transport/ring';
import { sawSharedMemory } from '../native-code';

const typedPrototype = getPrototypeOf(Int8Array.prototype)!;
export const typeNameOf = getterOf<string | undefined>(typedPrototype, Symbol.toStringTag);
export const lengthOf = getterOf<number>(typedPrototype, 'length');
const typed = {
  buffer: getterOf<object>(typedPrototype, 'buffer'),
  offset: getterOf<number>(typedPrototype, 'byteOffset'),
  bytes: getterOf<number>(typedPrototype, 'byteLength'),
};
const data = {
  buffer: getterOf<object>(DataView.prototype, 'buffer'),
  offset: getterOf<number>(DataView.prototype, 'byteOffset'),
  bytes: getterOf<number>(DataView.prototype, 'byteLength'),
};
const { isSharedArrayBuffer } = types;
const bufferBytes = getterOf<number>(SharedArrayBuffer.prototype, 'byteLength');

const LARGEST_BUFFER = 2 ** 31 - 1;
const buffers = new SafeWeakMap<object, number>();
const views = new SafeWeakMap<object, SharedView>();
let hasFailed = false;

function numberOf(buffer: object): number {
  if (buffer === ring.arena.buffer) return -1;
  let id = buffers.get(buffer);
  if (id !== undefined) return id;
  id = -1;
  try {
    if (bufferBytes(buffer) > LARGEST_BUFFER) noteLimit('A shared buffer of 2 GB or more was not checked.');
    else if (!hasFailed) id = whileMuted(() => identifyBuffer(buffer));
  } catch (error) {
    if (error instanceof RangeError) throw error;
    hasFailed = true;
    noteLimit(
      `Shared memory was not checked, because buffers cannot be told apart without the inspector (${(error as Error).message}).`,
    );
  }
  buffers.set(buffer, id);
  sawSharedMemory();
  return id;
}

function describe(buffer: object, byteOffset: number, typeName: string | undefined): SharedView | undefined {
  const id = numberOf(buffer);
  if (id < 0) return undefined;
  const shift = typeName === undefined ? 0 : Math.log2(Number(/\d+/.exec(typeName)![0]) / 8);
  return {
    word: id * 4 + shift,
    shift,
    byteOffset,
    seed: imul(id, 0x9e3779b1) >>> 20,
    isTyped: typeName !== undefined,
    isNodes: undefined,
  };
}

/** Returns nothing for any other value, and while there is only one thread. */
export function sharedViewOf(value: unknown): SharedView | undefined {
  if (!isThreaded || !isView(value)) return undefined;
  let view = views.get(value);
  if (view) return view;
  const typeName = typeNameOf(value);
  const getters = typeName === undefined ? data : typed;
  const buffer = getters.buffer(value);
  if (!isSharedArrayBuffer(buffer)) return undefined;
  view = describe(buffer, getters.offset(value), typeName);
  if (view) views.set(value, view);
  return view;
}

/** Also takes a bare SharedArrayBuffer, as a run of bytes. */
export function sharedSourceOf(value: unknown): SharedView | undefined {
  return isThreaded && isSharedArrayBuffer(value) ? describe(value, 0, undefined) : sharedViewOf(value);
}

export function byteLengthOf(value: unknown): number {
  if (!isView(value)) return bufferBytes(value);
  return (typeNameOf(value) === undefined ? data : typed).bytes(value);
}
