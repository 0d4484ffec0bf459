/** Every `Atomics` operation, with the values that it read and wrote. */
import { STRIPES, TAG_BITS, Tag } from '../../monitor/recording/format';
import { atomics, isObject, promiseThen, trunc } from '../builtins';
import { type AnyFunction, patch } from '../patch';
import { whileBlocked } from '../signals';
import { beginTurn, follow, loop } from '../tasks/turns';
import { callSiteOf, isCalledByNode } from './call-site';
import { lockStripe, publishOrdered, unlockStripe } from './ordering';
import { ring, state } from './recorder';
import { cache, spots } from './sites';
import { type SharedView, sharedViewOf } from './views';

type Value = number | bigint;

enum Step {
  Load,
  Store,
  Update,
  Exchange,
  Compare,
  Notify,
  Wait,
  WaitAsync,
  Wake,
}

const STEPS = {
  load: Step.Load,
  store: Step.Store,
  add: Step.Update,
  sub: Step.Update,
  and: Step.Update,
  or: Step.Update,
  xor: Step.Update,
  exchange: Step.Exchange,
  compareExchange: Step.Compare,
  notify: Step.Notify,
  wait: Step.Wait,
  waitAsync: Step.WaitAsync,
};
const SIZE = 7;
const load = atomics.load as (array: unknown, index: number) => Value;
const { asIntN } = BigInt;

/** The last read recorded, so that a spin that keeps seeing the same thing is recorded once. */
const lastRead = { head: -1, site: 0, word: 0, byte: 0, value: 0 };

/** The monitor only compares values, so 64 bits are folded into 32. */
function fold(value: Value): number {
  return typeof value === 'number'
    ? value | 0
    : Number(asIntN(32, value ^ ((asIntN(33, value >> 31n) >> 1n) * 0x9e3779b1n)));
}

function matches(value: Value, expected: Value, view: SharedView): boolean {
  if (view.shift === 3) return asIntN(64, value as bigint) === asIntN(64, BigInt(expected));
  return ((value as number) ^ (expected as number)) << (32 - (8 << view.shift)) === 0;
}

/** Makes one operation and records it, both under the cell's stripe. A wait only looks: the blocking happens outside. */
function perform(
  step: Step,
  native: AnyFunction,
  array: Value[],
  index: number,
  first: Value,
  second: Value,
  site: number,
  view: SharedView,
): unknown {
  const byte = view.byteOffset + (index << view.shift);
  const stripe = (view.seed + (byte >> 2) + (byte >> 10)) & (STRIPES - 1);
  const at = lockStripe(stripe, SIZE);
  try {
    const held = array[index];
    const result = step === Step.Wake ? undefined : native(array, index, first, step === Step.Wait ? 0 : second);
    const before = step === Step.Store || step >= Step.Notify ? held : (result as Value);
    let after = step === Step.Load ? before : array[index];
    let tag = step === Step.Load ? Tag.Load : step === Step.Store ? Tag.Store : Tag.Update;
    if (step === Step.Compare && !matches(before, first, view)) {
      tag = Tag.FailedCompare;
      after = view.shift === 3 ? BigInt(first) : +(first as number);
    } else if (step >= Step.Notify) {
      if (result === 0) return result;
      tag =
        step === Step.Notify
          ? Tag.Notify
          : step === Step.Wake
            ? Tag.Wake
            : result === 'timed-out' || result.async === true
              ? Tag.Wait
              : Tag.Load;
    }
    const { words } = ring;
    words[at] = tag | (site << TAG_BITS);
    words[at + 1] = view.word;
    words[at + 2] = byte;
    words[at + 5] = fold(before);
    words[at + 6] = fold(after);
    publishOrdered(at, stripe, SIZE);
    if (tag === Tag.Load || tag === Tag.FailedCompare || (tag === Tag.Update && before === after)) {
      lastRead.head = ring.head;
      lastRead.site = site;
      lastRead.word = view.word;
      lastRead.byte = byte;
      lastRead.value = fold(before);
    }
    return result;
  } finally {
    unlockStripe(stripe);
  }
}

function steered(
  step: Step,
  native: AnyFunction,
  array: Value[],
  index: number,
  first: Value,
  second: Value,
  site: number,
  view: SharedView,
): unknown {
  const { threads } = state.steering!;
  const offset = view.byteOffset + (index << view.shift);
  if (step !== Step.Notify)
    threads.before(site, 'atomic', offset, `calls Atomics.${native.name} on`, undefined, () => [
      step === Step.Store ? first : load(array, index),
    ]);
  const result = perform(step, native, array, index, first, second, site, view) as Value;
  const hasChanged =
    step === Step.Compare
      ? matches(result, first, view)
      : step === Step.Update || (step === Step.Exchange && result !== first);
  if (hasChanged) threads.afterUpdate(site, offset, fold(result));
  return result;
}

function block(native: AnyFunction, array: unknown, index: unknown, expected: unknown, timeout: unknown): unknown {
  return timeout === 0
    ? native(array, index, expected, timeout)
    : whileBlocked(() => native(array, index, expected, timeout));
}

function finishWait(
  step: Step,
  looked: unknown,
  native: AnyFunction,
  array: Value[],
  index: number,
  expected: Value,
  timeout: Value,
  site: number,
  view: SharedView,
): unknown {
  const conclude = (outcome: unknown): unknown => {
    if (outcome !== 'timed-out' && ring.isOpen)
      perform(outcome === 'ok' ? Step.Wake : Step.Load, load, array, index, 0, 0, site, view);
    return outcome;
  };
  if (step === Step.Wait)
    return looked === 'not-equal' ? looked : conclude(block(native, array, index, expected, timeout));
  const { turn } = state;
  const waiting = looked as { async: boolean; value: unknown };
  // Registered first, so it runs before whatever the program attaches. Node resumes here with no macrotask of its own.
  if (waiting.async) {
    promiseThen(waiting.value, (outcome: string) => {
      beginTurn();
      follow(turn);
      conclude(outcome);
    });
  }
  return waiting;
}

const CONVERTED = Symbol('converted');

/** Lets the built-in run the program's conversions, in its own order and outside the stripe, and stops it before it acts. */
function convert(step: Step, native: AnyFunction, array: unknown, given: unknown[]): unknown[] {
  const last = step === Step.Load ? 0 : step === Step.Compare || step >= Step.Wait ? 2 : 1;
  const spy = (i: number): unknown => ({
    __proto__: null,
    valueOf(): unknown {
      if (isObject(given[i])) given[i] = -(-(given[i] as unknown as number));
      if (i === last) throw CONVERTED;
      return given[i];
    },
  });
  try {
    native(array, spy(0), spy(1), spy(2));
  } catch (error) {
    if (error !== CONVERTED) throw error;
  }
  return given;
}

/** A call site nearly always has the same view as the last time. */
function viewFor(array: unknown): SharedView | undefined {
  const spot = spots[state.methodSite];
  if (spot.view === array && spot.shared !== undefined) return spot.shared;
  const view = sharedViewOf(array);
  if (view === undefined || !view.isTyped || (view.isNodes ??= isCalledByNode())) return undefined;
  if (spot.row?.[0] !== 'call') return view;
  cache(spot).view = array;
  spot.shared = view;
  return view;
}

function operate(
  step: Step,
  name: string,
  native: AnyFunction,
  array: Value[],
  place: unknown,
  given: unknown,
  more: unknown,
): unknown {
  const view = state.isThreaded && state.muted === 0 && ring.isOpen ? viewFor(array) : undefined;
  if (view === undefined)
    return step === Step.Wait ? block(native, array, place, given, more) : native(array, place, given, more);
  const takesTwo = step === Step.Compare || step >= Step.Wait;
  if (isObject(place) || (step !== Step.Load && isObject(given)) || (takesTwo && isObject(more))) {
    const converted = convert(step, native, array, [place, given, more]);
    return operate(step, name, native, array, converted[0], converted[1], converted[2]);
  }
  const index = typeof place === 'number' && place >>> 0 === place ? place : trunc(+(place as number)) || 0;
  if (array[index] === undefined) return native(array, index, given, more);
  const first = step === Step.Load ? 0 : (given as Value);
  const second = takesTwo ? (more as Value) : 0;
  const site = callSiteOf(name);
  if (
    lastRead.head === ring.head &&
    lastRead.site === site &&
    lastRead.word === view.word &&
    lastRead.byte === view.byteOffset + (index << view.shift)
  ) {
    const value = load(array, index);
    const changesNothing =
      step === Step.Load ||
      (step === Step.Exchange && value === first) ||
      (step === Step.Compare && typeof first === typeof value && !matches(value, first, view));
    if (changesNothing && fold(value) === lastRead.value) return value;
  }
  const result = (state.steering ? steered : perform)(step, native, array, index, first, second, site, view);
  return step < Step.Wait ? result : finishWait(step, result, native, array, index, first, second, site, view);
}

export function patchAtomics(target: Atomics): void {
  for (const [name, step] of Object.entries(STEPS)) {
    patch(
      target,
      name,
      (native) => (array: Value[], place: unknown, first: unknown, second: unknown) =>
        operate(step, name, native, array, place, first, second),
    );
  }
}
