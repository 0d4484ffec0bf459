/**
 * The globals as they were when the agent started, since a test may delete or fake any of them. The build binds these names
 * in each bundle that runs in the program's threads, so nothing has to import them, not even a library that is loaded late.
 */
import { RUNTIME_GLOBAL } from '../../instrument/runtime-global';

// A runner's environment, such as jsdom, may have replaced these even before the agent starts.
export { Buffer } from 'node:buffer';
export { performance } from 'node:perf_hooks';
export { URL } from 'node:url';
export { TextDecoder, TextEncoder } from 'node:util';

const { [RUNTIME_GLOBAL]: agent } = globalThis as { [RUNTIME_GLOBAL]?: { globals?: typeof globalThis } };

// prettier-ignore
export const {
  Array, ArrayBuffer, Atomics, BigInt, BigInt64Array, Boolean, DataView, Date, Error, Float32Array, Float64Array, Function,
  Int8Array, Int16Array, Int32Array, JSON, Map, Math, Number, Promise, Proxy, RangeError, Reflect, RegExp, Set,
  SharedArrayBuffer, String, Symbol, SyntaxError, TypeError, Uint8Array, Uint8ClampedArray, Uint16Array, Uint32Array, WeakMap,
  WeakRef, WeakSet, WebAssembly, decodeURIComponent, encodeURIComponent, escape, isFinite, isNaN, parseFloat, parseInt,
  process, setInterval, structuredClone,
} = (agent?.globals ?? globalThis) as typeof globalThis & { WebAssembly: unknown };
