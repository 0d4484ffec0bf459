/** What instrumented code calls. Each hook is small, so that the engine inlines its common case. */
import type { Hooks } from '../../instrument/hooks';
import { isObject, isView, max, min, uncurry } from '../platform/builtins';
import { callable, some } from '../platform/engine-errors';
import { type Frame, currentCallSite, currentFrame, enterCall, noteCall, setCall } from '../recorder/frames';
import { markAssigned, newScope, withArgument } from '../recorder/keys';
import { type SiteState, announce, offerFor, pin, registerUnit, siteStates, stateOf } from '../recorder/sites';
import { steering } from '../recorder/steering';
import { ring } from '../transport/ring';
import { underlying } from './event-loop/one-at-a-time';
import { beforeAwait } from './event-loop/turns';
import { recordsAll, recordsKeyed } from './heap/allowance';
import { isPlainCall, mergeInto, touchByMethod, touchWhole } from './heap/collections';
import { accessTo, seeNamed, storeNamed, touchKeyed, touchNamed } from './heap/properties';
import { UNKNOWN, peek } from './heap/values';
import { noteBound } from './shared-memory/atomics';
import { bindToView, isTouched, touchElement, touchElements, touchRun } from './shared-memory/elements';
import { isSafeOperand } from './shared-memory/safe-operands';
import { isSpanRepeated } from './shared-memory/spans';
import { lengthOf, sharedViewOf } from './shared-memory/views';
import { noteSource } from './stores';

function missView(site: number, object: object, key: unknown, frame: Frame | undefined): void {
  const state = pin(stateOf(site));
  const view = sharedViewOf(object);
  if (!view?.isTyped) {
    state.skipped = object;
    return;
  }
  if (steering && typeof key === 'number') {
    const offset = view.byteOffset + (key << view.shift);
    steering.beforeThreadStep({ site, manner: 'plain', offset, action: state.isWrite ? 'writes' : 'reads', frame });
  }
  if (state.view !== object) bindToView(state, object, view);
  if (typeof key === 'number') touchElement(state, key);
  else if (typeof key === 'string' && `${+key}` === key) touchElement(state, +key);
  // Steering has to see every access, so none may take the fast path.
  if (steering) state.view = undefined;
}

/** The rest of `key` and `put`, kept apart so that their common cases are small enough to be inlined at every site. */
function touch(
  state: SiteState,
  site: number,
  object: unknown,
  key: unknown,
  frame: unknown,
  isStore: boolean,
  value: unknown,
): void {
  if (state.view === object && typeof key === 'number') {
    if (key < state.lo || key >= state.hi) touchElement(state, key);
  } else if (state.skipped !== object && isObject(object)) {
    if (isView(object)) missView(site, object, key, frame as Frame | undefined);
    else if (frame === undefined ? recordsKeyed : !state.isSilent)
      touchKeyed(site, object, key, frame as Frame | undefined, isStore ? value : UNKNOWN);
  }
}

const call = uncurry(Function.prototype.call);
const hidden = [touch];

/** The engine cannot tell what this calls, and so cannot inline it. That would make the program's loops too large to peel. */
const touchApart: typeof touch = (state, site, object, key, frame, isStore, value) => {
  call(hidden[0], undefined, state, site, object, key, frame, isStore, value);
};

/** Whether an element continues the site's open range, or is known to be recorded. */
function absorbs(state: SiteState, index: number): boolean {
  if (index < state.hi && index >= state.lo) return true;
  if (index !== state.hi) return isTouched(state, index);
  if (index >= state.length) return false;
  ring.words[state.endAt] = state.hi = index + 1;
  return true;
}

function span(site: number, array: unknown, first: unknown, last: unknown, passes: number): void {
  const state = siteStates[site];
  if (state.view !== array || typeof first !== 'number' || typeof last !== 'number' || first === last) return;
  const step = (last - first) / (passes - 1);
  if (step === 1 || step === -1) {
    touchRun(state, min(first, last), max(first, last) + 1);
    return;
  }
  if (isSpanRepeated(state, first, last, passes)) return;
  for (let pass = 1, index = first + step; pass < passes; pass++, index += step) {
    if (!isTouched(state, index) && !absorbs(state, index))
      touch(state, site, array, index, undefined, false, undefined);
  }
}

function leave<Value>(frame: unknown, value: Value): Value {
  setCall((frame as Frame).caller, (frame as Frame).callSite);
  return value;
}

function touchWholeView(site: number, object: object, frame: unknown): void {
  const view = sharedViewOf(object);
  if (!view?.isTyped) return;
  const state = stateOf(site);
  // An iterator records each element as it gets there.
  if (state.key === 'values') noteCall(site, frame as Frame | undefined);
  if (state.key !== 'copy' && state.key !== 'serialise') return;
  steering?.beforeThreadStep({ site, manner: 'plain', action: 'reads', frame: frame as Frame | undefined });
  touchElements(announce(state), false, view, 0, lengthOf(object));
}

export const hooks: Hooks = {
  file(unit, count, assignedKeys, table, source) {
    markAssigned(assignedKeys);
    const given = table === undefined ? offerFor(unit) : { table, source };
    if (given.source !== undefined) noteSource(given.source);
    return registerUnit(unit, count, given.table, given.source);
  },
  scope: newScope,
  enter: (enclosing) => enterCall(enclosing as Frame | undefined),
  given(frame, a, b, c, d) {
    (frame as Frame).given = withArgument(withArgument(withArgument(withArgument(1, a), b), c), d);
  },
  enterAccessor(name) {
    const frame = currentFrame;
    const callSite = currentCallSite;
    const access = accessTo(name);
    if (access) noteCall(access.site, access.frame);
    const entered = hooks.enter();
    setCall(frame, callSite);
    return entered;
  },
  leave,
  wait(frame, value) {
    beforeAwait(frame as Frame, value);
    return leave(frame, value);
  },
  at(site, value, frame) {
    noteCall(site, frame as Frame | undefined);
    return value;
  },
  use(site, receiver, key, value, frame) {
    const isWanted = frame !== undefined || recordsAll || (recordsKeyed && key !== 0);
    if (isWanted && isObject(receiver) && !isPlainCall(siteStates[site], receiver) && !isView(receiver))
      touchByMethod(site, receiver, key, value, frame as Frame | undefined);
    noteCall(site, frame as Frame | undefined);
    return value;
  },
  get(site, object, frame) {
    if (frame === undefined ? recordsAll : !siteStates[site].isSilent)
      touchNamed(site, object, frame as Frame | undefined);
    return object;
  },
  see(site, object, frame, value) {
    if (!siteStates[site].isSilent) seeNamed(site, object, frame as Frame, value);
  },
  set(site, object, value, frame, old) {
    if (frame === undefined ? recordsAll : !siteStates[site].isSilent)
      storeNamed(site, object, value, frame as Frame | undefined, old);
    return value;
  },
  key(site, object, key, frame) {
    const state = siteStates[site];
    if (state.view !== object || typeof key !== 'number' || !absorbs(state, key))
      touchApart(state, site, object, key, frame, false, undefined);
    return key;
  },
  put(site, object, key, value, frame) {
    const state = siteStates[site];
    if (state.view !== object || typeof key !== 'number' || !absorbs(state, key))
      touchApart(state, site, object, key, frame, true, value);
    return value;
  },
  steady: (array) => isView(array) && steering === undefined,
  safe: isSafeOperand,
  span,
  bound: noteBound,
  all(site, object, frame) {
    if (isView(object)) touchWholeView(site, object, frame);
    else if ((frame === undefined ? recordsAll : !siteStates[site].isSilent) && isObject(object))
      touchWhole(site, object, frame as Frame | undefined);
    return object;
  },
  merge(site, target, source, frame) {
    if (isObject(target) && !isView(target) && isObject(source))
      mergeInto(site, target, source, frame as Frame | undefined);
  },
  peek(object, name) {
    const value = isObject(object) ? peek(object, name) : undefined;
    return value === UNKNOWN ? undefined : value;
  },
  some,
  underlying,
  fn: callable,
  call,
};
