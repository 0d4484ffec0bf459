/**
 * The globals as they were when the agent started, since a test may delete or fake them. The build binds these names
 * in each bundle that runs in the program's threads, so nothing has to import them, not even a library that is loaded late.
 * `Object` cannot be among them, since the bundler's own helpers use it first.
 */
import { Buffer as NodeBuffer } from 'node:buffer';
import { performance as clock } from 'node:perf_hooks';
import { URL as NodeUrl } from 'node:url';
import { TextDecoder as NodeDecoder, TextEncoder as NodeEncoder } from 'node:util';
import { RUNTIME_GLOBAL } from '../../instrument/runtime-global';

const { [RUNTIME_GLOBAL]: agent } = globalThis as { [RUNTIME_GLOBAL]?: { globals?: typeof globalThis } };

// A runner's environment, such as jsdom, may have replaced these globals even before the agent starts.
export const { Buffer, TextDecoder, TextEncoder, URL, performance } = agent?.globals ?? {
  Buffer: NodeBuffer,
  TextDecoder: NodeDecoder,
  TextEncoder: NodeEncoder,
  URL: NodeUrl,
  performance: { now: clock.now.bind(clock) },
};

// prettier-ignore
export const {
  Array, ArrayBuffer, Atomics, BigInt, BigInt64Array, Boolean, DataView, Date, Error, Float32Array, Float64Array, Function,
  Int8Array, Int16Array, Int32Array, JSON, Map, Math, Number, Promise, Proxy, RangeError, Reflect, RegExp, Set,
  SharedArrayBuffer, String, Symbol, SyntaxError, TypeError, Uint8Array, Uint8ClampedArray, Uint16Array, Uint32Array, WeakMap,
  WeakRef, WeakSet, WebAssembly, clearTimeout, decodeURIComponent, encodeURIComponent, escape, isFinite, isNaN, parseFloat,
  parseInt, process, queueMicrotask, setImmediate, setInterval, setTimeout, structuredClone,
} = (agent?.globals ?? globalThis) as typeof globalThis & { WebAssembly: unknown };
