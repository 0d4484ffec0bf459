/** All that instrumented code knows of the agent. */
import type { SiteKind } from '../vocabulary/sites';
import { RUNTIME_GLOBAL } from './runtime-global';

/** One call of a function in a selected file. Other files pass none. */
export type FrameHandle = object | undefined;

/** A hook that wraps an operand returns it. */
export interface Hooks {
  /** Registers a file's sites, and returns the number of the first. Without a `table`, the loader has offered one. */
  file(unit: string, count: number, assignedKeys: string, table?: string, source?: string): number;
  /** A new number for one instance of a block's variables, which `get` and `set` take in place of an object. */
  scope(): number;
  enter(enclosing?: FrameHandle): FrameHandle;
  /** The arguments of a call that will wait for something. */
  given(frame: FrameHandle, a: unknown, b?: unknown, c?: unknown, d?: unknown): void;
  /** Enters a getter or a setter, whose caller is the access to that property. */
  enterAccessor(name: string): FrameHandle;
  leave<T>(frame: FrameHandle, value?: T): T | undefined;
  /** The function is about to be suspended on `value`. */
  wait<T>(frame: FrameHandle, value: T): T;
  /** A call is about to be made. */
  at<T>(site: number, lastArgument: T, frame?: FrameHandle): T;
  /** A call is about to be made to what may be a method of a collection or a view. */
  use<T>(site: number, receiver: unknown, firstArgument: unknown, lastArgument: T, frame?: FrameHandle): T;
  /** An access to a named property or a variable. The site says whether it reads or writes. */
  get<T>(site: number, object: T, frame?: FrameHandle): T;
  /** A read of a variable or a private field, whose value the agent could not look up for itself. */
  see(site: number, object: unknown, frame: FrameHandle, value: unknown): void;
  set<T>(site: number, object: unknown, value: T, frame?: FrameHandle, old?: unknown): T;
  /** An access to a computed property. The site says whether it reads or writes. */
  key<T>(site: number, object: unknown, key: T, frame?: FrameHandle): T;
  put<T>(site: number, object: unknown, key: unknown, value: T, frame?: FrameHandle): T;
  /** Whether a counted loop may skip its hooks on this array, and report the passes after the first with `span`. */
  steady(array: unknown): boolean;
  /** Whether it is an ordinary typed array of numbers; or, with a `name`, holds one of the engine's own functions of `Math`. */
  safe(value: unknown, name?: string): boolean;
  span(site: number, array: unknown, firstIndex: unknown, lastIndex: unknown, passes: number): void;
  /** The `Atomics.load` at this site is only compared with `limit`, and goes one way for all values above `limit + shift`. */
  bound(site: number, limit: unknown, shift: number): void;
  /** An access to everything in an object. */
  all<T>(site: number, object: T, frame?: FrameHandle): T;
  /** The properties of `source` are about to be copied into `target`. */
  merge(site: number, target: unknown, source: unknown, frame?: FrameHandle): void;
  /** A property's value, if that can be had without running any of the program's code. */
  peek(object: unknown, name: string): unknown;
  /** Returns `value`, or throws what the engine would have on taking it apart. A `message` for a missing value ends in a space. */
  some<T>(value: T, message: string): T;
  /** The first argument of what may be a web stream's constructor. */
  underlying<T>(constructor: unknown, given: T): T;
  /** Returns `callee`, or else a function that throws what the engine would have. `source` is the whole call, if it may be an assertion. */
  fn(callee: unknown, text: string, source?: string): unknown;
  call(callee: unknown, receiver: unknown, ...args: unknown[]): unknown;
}

/** Stands in where instrumented code runs without the agent. */
export const INERT_HOOKS = `{
  file: () => 0, scope: () => 0, enter() {}, given() {}, enterAccessor() {}, see() {}, merge() {}, peek() {}, leave: (f, v) => v, wait: (f, v) => v, at: (s, v) => v, use: (s, r, k, v) => v, get: (s, o) => o, set: (s, o, v) => v,
  key: (s, o, k) => k, put: (s, o, k, v) => v, all: (s, o) => o, some: (v) => v, underlying: (c, v) => v, steady: () => true, safe() {}, span() {}, bound() {}, call: (() => {}).call.bind((() => {}).call),
  fn: (f, text) => (typeof f === 'function' ? f : () => { throw new TypeError(text + ' is not a function'); }),
}`.replace(/\s*\n\s*/g, ' ');

const RUNTIME_LOOKUP = new RegExp(`\\?\\s*(?:globalThis\\.)?${RUNTIME_GLOBAL}\\s*:\\s*\\{\\s*file\\b`);

/** Whether code has been through the plugin, even if it was minified afterwards. */
export function isInstrumented(code: string): boolean {
  return code.includes(RUNTIME_GLOBAL) && RUNTIME_LOOKUP.test(code);
}

/** For code that is transformed where there is no recorder: the module itself passes on what was not checked. */
export function limitStatement(limits: readonly string[]): string {
  return `\n;globalThis.${RUNTIME_GLOBAL}?.limit(${JSON.stringify(limits.join(' '))});`;
}

/** Has a driver's file hand its exports to the agent, once it has run. */
export function withDriverReport(code: string, file: string, isModule: boolean): string {
  const report = (exports: string): string =>
    `\n;globalThis.${RUNTIME_GLOBAL}?.driver(${JSON.stringify(file)}, ${exports});\n`;
  const self = `${RUNTIME_GLOBAL}Self`;
  return (
    code +
    (isModule ? `${report(self)}import * as ${self} from './${file.split('/').at(-1)}';` : report('module.exports'))
  );
}

export type SiteRow = [
  kind: SiteKind,
  flags: number,
  line: number,
  column: number,
  text: string,
  name: string,
  /** The property, variable or method; empty when it is computed. */
  key: string,
  occurrence: number,
  file: number,
  value?: number[],
  control?: number[],
  label?: string | null,
  traits?: number,
];

export interface SiteTableData {
  files: string[];
  rows: SiteRow[];
}

/** The key of a site for `all`: it iterates, lists the keys, or reads every element at once; the last two go on into nested objects. */
export type WholeAccess = 'values' | 'keys' | 'copy' | 'serialise' | 'clone';

/** Begins the key of a variable. */
export const VARIABLE_PREFIX = ' ';

/** Stands in the text of each function and class, and says where its original text is. */
export function textMarker(unit: string, start: number, end: number): string {
  return `@slice:${unit}:${start}:${end}`;
}

/** Appears in the output for a file that can call `import()`. */
export const IMPORTS_MARKER = '@slice:imports';

export const TEXT_MARKER_PATTERN = /@slice:(\w+):(\d+):(\d+)/g;
