/** Every `Atomics` operation, with the values that it read and wrote. */
import { STRIPES, TAG_BITS, Tag } from '../../../vocabulary/records';
import { atomics, isObject, min, promiseThen, trunc } from '../../platform/builtins';
import { isMuted } from '../../platform/muting';
import { type AnyFunction, patch } from '../../platform/patch';
import { whileBlocked } from '../../platform/signals';
import { isCalledByNode } from '../../platform/stack';
import { callSiteOf } from '../../recorder/call-site';
import { methodSite } from '../../recorder/frames';
import { lockStripe, publishOrdered, unlockStripe } from '../../recorder/ordering';
import { type SharedView, pin, siteStates } from '../../recorder/sites';
import { type ThreadStep, steering } from '../../recorder/steering';
import { isThreaded } from '../../recorder/threaded';
import { beginTurn, currentTurn, follow } from '../../recorder/turn';
import { ring } from '../../transport/ring';
import { sharedViewOf } from './views';

type CellValue = number | bigint;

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

type Perform = (
  method: Method,
  array: CellValue[],
  index: number,
  first: CellValue,
  second: CellValue,
  site: number,
  view: SharedView,
) => unknown;

/** One function of `Atomics`. */
interface Method {
  step: Step;
  name: string;
  native: AnyFunction;
  /** Called through here, the two stay functions of their own, which each thread's engine compiles once and quickly. */
  perform: Perform;
}

const SIZE = 7;
const SPINS_BEFORE_GIVING_WAY = 64;
const NO_THRESHOLD = 2 ** 31 - 1;
const load = atomics.load as (array: unknown, index: number) => CellValue;
const { asIntN } = BigInt;

/** The last read recorded, so that a spin that keeps seeing the same thing is recorded once. */
const lastRead = { head: -1, site: 0, word: 0, byte: 0, value: 0, threshold: NO_THRESHOLD, repeats: 0 };

const lastWrite = { head: -1, byte: 0 };

/** What the next load at a site is compared with. */
const bound = { site: 0, threshold: NO_THRESHOLD };
/** The same, for the operation under way. */
let threshold = NO_THRESHOLD;

function methodOf(step: Step, name: string, native: AnyFunction): Method {
  return { step, name, native, perform: step < Step.Notify ? access : signal };
}

export function noteBound(site: number, limit: unknown, shift: number): void {
  bound.site = site;
  bound.threshold = typeof limit === 'number' && (limit | 0) === limit && limit >= 0 ? limit + shift : NO_THRESHOLD;
}

function isLikeLastRead(site: number, view: SharedView, index: number): boolean {
  const isSameCell = lastRead.word === view.word && lastRead.byte === view.byteOffset + (index << view.shift);
  return lastRead.head === ring.head && lastRead.site === site && isSameCell && lastRead.threshold === threshold;
}

/** A wait that finds another value than it expects has only read the cell. */
function tagOfWaiting(step: Step, result: string | { async: boolean }): Tag {
  if (step === Step.Notify) return Tag.Notify;
  if (step === Step.Wake) return Tag.Wake;
  return result === 'timed-out' || (result as { async?: boolean }).async === true ? Tag.Wait : Tag.Load;
}

/** The monitor only compares values, so 64 bits are folded into 32. */
function fold(value: CellValue): number {
  return typeof value === 'number'
    ? value | 0
    : Number(asIntN(32, value ^ ((asIntN(33, value >> 31n) >> 1n) * 0x9e3779b1n)));
}

function matches(value: CellValue, expected: CellValue, view: SharedView): boolean {
  if (view.shift === 3) return asIntN(64, value as bigint) === asIntN(64, BigInt(expected));
  return ((value as number) ^ (expected as number)) << (32 - (8 << view.shift)) === 0;
}

export function stripeOf({ seed }: SharedView, byte: number): number {
  return (seed + (byte >> 2) + (byte >> 10)) & (STRIPES - 1);
}

/** Fills in the record at `at`, under the cell's stripe. */
function record(
  at: number,
  tag: Tag,
  site: number,
  view: SharedView,
  byte: number,
  before: number,
  after: number,
): void {
  const { words } = ring;
  words[at] = tag | (site << TAG_BITS);
  words[at + 1] = view.word;
  words[at + 2] = byte;
  words[at + 5] = before;
  words[at + 6] = after;
  publishOrdered(at, stripeOf(view, byte), SIZE);
  const isWrite = tag === Tag.Store || tag === Tag.Update;
  lastWrite.head = isWrite ? ring.head : -1;
  lastRead.head =
    tag === Tag.Load || tag === Tag.FailedCompare || (tag === Tag.Update && before === after) ? ring.head : -1;
  lastRead.site = site;
  lastRead.word = view.word;
  lastRead.byte = lastWrite.byte = byte;
  lastRead.threshold = threshold;
  lastRead.value = before;
  lastRead.repeats = 0;
}

/** Makes a load, a store or an update and records it, both under the cell's stripe. */
const access: Perform = ({ step, native }, array, index, first, second, site, view) => {
  const byte = view.byteOffset + (index << view.shift);
  const stripe = stripeOf(view, byte);
  const at = lockStripe(stripe, SIZE);
  try {
    const held = array[index];
    const result = native(array, index, first, second) as CellValue;
    const before = fold(step === Step.Store ? held : result);
    let after = step === Step.Load ? min(before, view.shift < 3 ? threshold : before) : fold(array[index]);
    let tag = step === Step.Load ? Tag.Load : step === Step.Store ? Tag.Store : Tag.Update;
    if (step === Step.Compare && !matches(result, first, view)) {
      tag = Tag.FailedCompare;
      after = fold(view.shift === 3 ? BigInt(first) : +(first as number));
    }
    record(at, tag, site, view, byte, before, after);
    return result;
  } finally {
    unlockStripe(stripe);
  }
};

/** The same for a notify, a wait or its end. A wait only looks: the blocking happens outside. */
const signal: Perform = ({ step, native }, array, index, first, second, site, view) => {
  const byte = view.byteOffset + (index << view.shift);
  const stripe = stripeOf(view, byte);
  const at = lockStripe(stripe, SIZE);
  try {
    const held = array[index];
    const result = step === Step.Wake ? undefined : native(array, index, first, step === Step.Wait ? 0 : second);
    // Every unlock of a mutex may end in a notify that finds nobody, and says nothing.
    if (result === 0 && held === 0 && lastWrite.head === ring.head && lastWrite.byte === byte) return result;
    const after = result === 0 ? ~fold(held) : fold(array[index]);
    record(at, tagOfWaiting(step, result), site, view, byte, fold(held), after);
    return result;
  } finally {
    unlockStripe(stripe);
  }
};

const steered: Perform = (method, array, index, first, second, site, view) => {
  const { step, name } = method;
  const offset = view.byteOffset + (index << view.shift);
  const value = (): unknown => (step === Step.Store ? first : load(array, index));
  const manner = step === Step.Notify ? 'notify' : 'atomic';
  const told: ThreadStep = { site, manner, offset, buffer: view.word >> 2, action: `calls Atomics.${name} on`, value };
  steering!.beforeThreadStep(told);
  const result = method.perform(method, array, index, first, second, site, view) as CellValue;
  const hasChanged =
    step === Step.Compare
      ? matches(result, first, view)
      : step === Step.Update || (step === Step.Exchange && result !== first);
  if (hasChanged) steering!.afterUpdate(told, fold(result));
  return result;
};

function block(native: AnyFunction, array: unknown, index: unknown, expected: unknown, timeout: unknown): unknown {
  if (timeout === 0) return native(array, index, expected, timeout);
  ring.noteSleep(timeout === undefined || timeout === Infinity);
  try {
    return whileBlocked(() => native(array, index, expected, timeout));
  } finally {
    ring.noteSleep(false);
  }
}

/** The end of a wait: by a notify, or because the value had changed after all. */
const WAKE: Method = methodOf(Step.Wake, 'wait', load);
const LOOK: Method = methodOf(Step.Load, 'load', load);

/** Returns a function that records how a wait on this cell has ended, and passes the outcome on. */
function endOfWait(array: CellValue[], index: number, site: number, view: SharedView): (outcome: unknown) => unknown {
  return (outcome) => {
    threshold = NO_THRESHOLD;
    const method = outcome === 'ok' ? WAKE : LOOK;
    if (outcome !== 'timed-out' && ring.isOpen) method.perform(method, array, index, 0, 0, site, view);
    return outcome;
  };
}

/** Node resumes after `waitAsync` with no macrotask of its own. This runs before whatever the program attaches. */
function resumeInNewTurn(waiting: { async: boolean; value: unknown }, recordEnd: (outcome: unknown) => unknown): void {
  if (!waiting.async) return;
  const turn = currentTurn;
  promiseThen(waiting.value, (outcome: string) => {
    beginTurn();
    follow(turn);
    recordEnd(outcome);
  });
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
  const state = siteStates[methodSite];
  if (state.view === array && state.shared !== undefined) return state.shared;
  const view = sharedViewOf(array);
  if (view === undefined || !view.isTyped || (view.isNodes ??= isCalledByNode())) return undefined;
  if (state.row?.[0] !== 'call') return view;
  pin(state).view = array;
  state.shared = view;
  return view;
}

function operate(method: Method, array: CellValue[], place: unknown, given: unknown, more: unknown): unknown {
  const { step, native } = method;
  const view = isThreaded && !isMuted() && ring.isOpen ? viewFor(array) : undefined;
  if (view === undefined)
    return step === Step.Wait ? block(native, array, place, given, more) : native(array, place, given, more);
  const takesTwo = step === Step.Compare || step >= Step.Wait;
  if (isObject(place) || (step !== Step.Load && isObject(given)) || (takesTwo && isObject(more))) {
    const converted = convert(step, native, array, [place, given, more]);
    return operate(method, array, converted[0], converted[1], converted[2]);
  }
  const index = typeof place === 'number' && place >>> 0 === place ? place : trunc(+(place as number)) || 0;
  if (array[index] === undefined) return native(array, index, given, more);
  const first = step === Step.Load ? 0 : (given as CellValue);
  const second = takesTwo ? (more as CellValue) : 0;
  return operateOn(method, array, index, first, second, view);
}

/** The operands are plain, and the index is in bounds. */
function operateOn(
  method: Method,
  array: CellValue[],
  index: number,
  first: CellValue,
  second: CellValue,
  view: SharedView,
): unknown {
  const { step, name } = method;
  threshold = step === Step.Load && bound.site === methodSite ? bound.threshold : NO_THRESHOLD;
  const site = callSiteOf(name);
  if (isLikeLastRead(site, view, index)) {
    const value = load(array, index);
    const changesNothing =
      step === Step.Load ||
      (step === Step.Exchange && value === first) ||
      (step === Step.Compare && typeof first === typeof value && !matches(value, first, view));
    if (changesNothing && fold(value) === lastRead.value) {
      if (++lastRead.repeats % SPINS_BEFORE_GIVING_WAY === 0) ring.arena.giveWay();
      return value;
    }
  }
  return (step >= Step.Wait ? waitOn : steering ? steered : method.perform)(
    method,
    array,
    index,
    first,
    second,
    site,
    view,
  );
}

const waitOn: Perform = (method, array, index, expected, timeout, site, view) => {
  const result = (steering ? steered : signal)(method, array, index, expected, timeout, site, view);
  if (result === 'not-equal') return result;
  const recordEnd = endOfWait(array, index, site, view);
  if (method.step === Step.Wait) return recordEnd(block(method.native, array, index, expected, timeout));
  resumeInNewTurn(result as { async: boolean; value: unknown }, recordEnd);
  return result;
};

/** One function of `Atomics`, recorded, for a caller that is no JavaScript and has checked its operands. */
export function operationOf(name: keyof typeof STEPS): AnyFunction {
  const method = methodOf(STEPS[name], name, atomics[name] as AnyFunction);
  return (array: CellValue[], index: number, first: CellValue, second: CellValue, view: SharedView | undefined) =>
    view !== undefined && !isMuted() && ring.isOpen
      ? operateOn(method, array, index, first, second, view)
      : operate(method, array, index, first, second);
}

export function patchAtomics(target: Atomics): void {
  for (const [name, step] of Object.entries(STEPS)) {
    patch(target, name, (native) => {
      const method = methodOf(step, name, native);
      return (array: CellValue[], place: unknown, first: unknown, second: unknown) =>
        operate(method, array, place, first, second);
    });
  }
}
