/** Every `Atomics` operation, with the values that it read and wrote. */
import { STRIPES, TAG_BITS, Tag } from '../../monitor/recording/format';
import { atomics, isObject, promiseThen, trunc } from '../builtins';
import { type AnyFunction, patch } from '../patch';
import { whileBlocked } from '../signals';
import { beginTurn, follow, loop } from '../tasks/turns';
import { callSiteOf, isCalledByNode } from './call-site';
import { lockStripe, publishOrdered, unlockStripe } from './ordering';
import { ring, state } from './recorder';
import { type SharedView, lengthOf, sharedViewOf } from './views';

type Value = number | bigint;

const SIZE = 7;
const LONG_WAIT_MS = 100;
const load = atomics.load as (array: unknown, index: number) => Value;
const { asIntN } = BigInt;

/** The last read recorded, so that a spin that keeps seeing the same thing is recorded once. */
const lastRead = { head: -1, site: 0, word: 0, byte: 0, value: 0 };

/** The monitor only compares values, so 64 bits are folded into 32. */
function fold(value: Value): number {
  return typeof value === 'number' ? value | 0 : Number(asIntN(32, value ^ (asIntN(33, value >> 31n) >> 1n) * 0x9e3779b1n));
}

function stripeOf(view: SharedView, index: number): number {
  return (view.seed + ((view.byteOffset + (index << view.shift)) >> 2)) & (STRIPES - 1);
}

function record(at: number, tag: Tag, site: number, view: SharedView, index: number, before: Value, after: Value): void {
  const { words } = ring;
  words[at] = tag | (site << TAG_BITS);
  words[at + 1] = view.word;
  words[at + 2] = view.byteOffset + (index << view.shift);
  words[at + 5] = fold(before);
  words[at + 6] = fold(after);
  publishOrdered(at, stripeOf(view, index), SIZE);
  if (tag !== Tag.Load && tag !== Tag.FailedCompare && (tag !== Tag.Update || before !== after)) return;
  lastRead.head = ring.head;
  lastRead.site = site;
  lastRead.word = view.word;
  lastRead.byte = words[at + 2];
  lastRead.value = words[at + 5];
}

function isRepeat(site: number, view: SharedView, index: number, value: Value): boolean {
  return lastRead.site === site && lastRead.word === view.word && lastRead.byte === view.byteOffset + (index << view.shift) && lastRead.value === fold(value);
}

/** Runs under the cell's stripe, and records at most once, at `at`. */
type Operation = (native: AnyFunction, array: unknown, index: number, first: Value, second: Value, at: number, site: number, view: SharedView) => unknown;

const read: Operation = (native, array, index, _first, _second, at, site, view) => {
  const value = native(array, index);
  record(at, Tag.Load, site, view, index, value, value);
  return value;
};

const write: Operation = (native, array, index, value, _second, at, site, view) => {
  const before = load(array, index);
  const result = native(array, index, value);
  record(at, Tag.Store, site, view, index, before, (array as Value[])[index]);
  return result;
};

const update: Operation = (native, array, index, value, _second, at, site, view) => {
  const before = native(array, index, value);
  record(at, Tag.Update, site, view, index, before, (array as Value[])[index]);
  return before;
};

function matches(value: Value, expected: Value, view: SharedView): boolean {
  if (view.shift === 3) return asIntN(64, value as bigint) === asIntN(64, BigInt(expected));
  return ((value as number) ^ (expected as number)) << (32 - (8 << view.shift)) === 0;
}

const compare: Operation = (native, array, index, expected, value, at, site, view) => {
  const before = native(array, index, expected, value);
  if (matches(before, expected, view)) record(at, Tag.Update, site, view, index, before, (array as Value[])[index]);
  else record(at, Tag.FailedCompare, site, view, index, before, view.shift === 3 ? BigInt(expected) : +(expected as number));
  return before;
};

const notify: Operation = (native, array, index, count, _second, at, site, view) => {
  const woken = native(array, index, count);
  if (woken > 0) record(at, Tag.Notify, site, view, index, load(array, index), 0);
  return woken;
};

/** Only looks: the blocking happens outside the stripe. */
const peek: Operation = (native, array, index, expected, _second, at, site, view) => {
  const result = native(array, index, expected, 0);
  const value = load(array, index);
  record(at, result === 'not-equal' ? Tag.Load : Tag.Wait, site, view, index, value, value);
  return result;
};

const wake: Operation = (_native, array, index, _first, _second, at, site, view) => record(at, Tag.Wake, site, view, index, load(array, index), 0);

const beginWait: Operation = (native, array, index, expected, timeout, at, site, view) => {
  const result = native(array, index, expected, timeout);
  const value = load(array, index);
  record(at, result.async ? Tag.Wait : Tag.Load, site, view, index, value, value);
  return result;
};

function locked(operation: Operation, native: AnyFunction, array: unknown, index: number, first: Value, second: Value, site: number, view: SharedView): unknown {
  if (!ring.isOpen) return operation === wake ? undefined : native(array, index, first, operation === peek ? 0 : second);
  if (state.steering) return steered(operation, native, array, index, first, second, site, view);
  return underStripe(operation, native, array, index, first, second, site, view);
}

function steered(operation: Operation, native: AnyFunction, array: unknown, index: number, first: Value, second: Value, site: number, view: SharedView): unknown {
  const { threads } = state.steering!;
  const offset = view.byteOffset + (index << view.shift);
  if (operation !== wake && operation !== notify) threads.before(site, 'atomic', offset, `calls Atomics.${native.name} on`, undefined, () => [operation === write ? first : load(array, index)]);
  const result = underStripe(operation, native, array, index, first, second, site, view);
  const hasChanged = operation === compare ? matches(result as Value, first, view) : operation === update && (native.name !== 'exchange' || result !== first);
  if (hasChanged) threads.afterUpdate(site, offset, fold(result as Value));
  return result;
}

function underStripe(operation: Operation, native: AnyFunction, array: unknown, index: number, first: Value, second: Value, site: number, view: SharedView): unknown {
  const stripe = stripeOf(view, index);
  const at = lockStripe(stripe, SIZE);
  try {
    return operation(native, array, index, first, second, at, site, view);
  } finally {
    unlockStripe(stripe);
  }
}

type Recorded = (native: AnyFunction, array: unknown, index: number, first: Value, second: Value, site: number, view: SharedView) => unknown;

function simply(operation: Operation): Recorded {
  return (native, array, index, first, second, site, view) => locked(operation, native, array, index, first, second, site, view);
}

/** `changesNothing` says whether the operation, on seeing `value`, would only read it. */
function unlessSpinning(operation: Operation, changesNothing: (value: Value, first: Value, view: SharedView) => boolean): Recorded {
  return (native, array, index, first, second, site, view) => {
    if (lastRead.head === ring.head) {
      const value = load(array, index);
      if (isRepeat(site, view, index, value) && changesNothing(value, first, view)) return value;
    }
    return locked(operation, native, array, index, first, second, site, view);
  };
}

const wait: Recorded = (native, array, index, expected, timeout, site, view) => {
  if (locked(peek, native, array, index, expected, 0, site, view) === 'not-equal') return 'not-equal';
  const result = (timeout as number) < LONG_WAIT_MS ? native(array, index, expected, timeout) : whileBlocked(() => native(array, index, expected, timeout));
  if (result === 'ok') locked(wake, native, array, index, 0, 0, site, view);
  if (result === 'not-equal') locked(read, load, array, index, 0, 0, site, view);
  return result;
};

const waitAsync: Recorded = (native, array, index, expected, timeout, site, view) => {
  const result = locked(beginWait, native, array, index, expected, timeout, site, view) as { async: boolean; value: unknown };
  if (!result.async) return result;
  const { turn } = loop;
  // Registered first, so it runs before whatever the program attaches.
  promiseThen(result.value, (outcome: string) => {
    // Node resumes here with no macrotask of its own.
    beginTurn();
    follow(turn);
    if (outcome === 'ok') locked(wake, native, array, index, 0, 0, site, view);
  });
  return result;
};

const OPERATIONS: Record<string, Recorded> = {
  load: unlessSpinning(read, () => true),
  store: simply(write),
  add: simply(update),
  sub: simply(update),
  and: simply(update),
  or: simply(update),
  xor: simply(update),
  exchange: unlessSpinning(update, (value, next) => value === next),
  compareExchange: unlessSpinning(compare, (value, expected, view) => typeof expected === typeof value && !matches(value, expected, view)),
  notify: simply(notify),
  wait,
  waitAsync,
};

/** The program's own conversions run once, and outside the stripe. */
function primitive(value: unknown): Value {
  return isObject(value) ? -(-(value as unknown as number)) : (value as Value);
}

export function patchAtomics(target: Atomics): void {
  for (const [name, recorded] of Object.entries(OPERATIONS)) {
    const usesSecond = name === 'compareExchange' || name.startsWith('wait');
    patch(target, name, (native) => ({
      operation(array: unknown, place: unknown, first: unknown, second: unknown): unknown {
        const view = state.muted === 0 ? sharedViewOf(array) : undefined;
        if (view === undefined && name === 'wait' && !(typeof second === 'number' && second < LONG_WAIT_MS)) return whileBlocked(() => native(array, place, first, second));
        if (view === undefined || !view.isTyped || (view.isNodes ??= isCalledByNode())) return native(array, place, first, second);
        const index = typeof place === 'number' && place >>> 0 === place ? place : trunc(+(place as number)) || 0;
        if (index < 0 || index >= lengthOf(array)) return native(array, index, first, second);
        return recorded(native, array, index, name === 'load' ? 0 : primitive(first), usesSecond ? primitive(second) : 0, callSiteOf(name), view);
      },
    }).operation);
  }
}
