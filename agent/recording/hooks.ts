/** What instrumented code calls. Each hook is small, so that the engine inlines its common case. */
import type { Hooks } from '../../instrument/hooks';
import { FrameMode } from '../../monitor/vocabulary';
import { isObject, isView, max, min } from '../builtins';
import { touchByMethod, touchWhole, mergeInto } from '../tasks/collections';
import { accessTo, seeNamed, storeNamed, touchKeyed, touchNamed } from '../tasks/heap';
import { markAssigned, newScope } from '../tasks/keys';
import { underlying } from '../tasks/one-at-a-time';
import { UNKNOWN, peek } from '../tasks/values';
import { aimAt, touchElement, touchElements, touchRun } from './elements';
import { callable, some } from './engine-errors';
import { Frame } from './frames';
import { ring, state } from './recorder';
import { type Spot, announce, cache, registerUnit, spotOf, spots } from './sites';
import { lengthOf, sharedViewOf } from './views';

function missView(site: number, object: object, key: unknown, frame: Frame | undefined): void {
  const spot = cache(spotOf(site));
  const view = sharedViewOf(object);
  if (!view?.isTyped) {
    spot.skipped = object;
    return;
  }
  if (state.steering && typeof key === 'number')
    state.steering.threads.before(
      site,
      'plain',
      view.byteOffset + (key << view.shift),
      spot.isWrite ? 'writes' : 'reads',
      frame,
    );
  if (spot.view !== object) aimAt(spot, object, view);
  if (typeof key === 'number') touchElement(spot, key);
  else if (typeof key === 'string' && `${+key}` === key) touchElement(spot, +key);
  // Steering has to see every access, so none may take the fast path.
  if (state.steering) spot.view = undefined;
}

/** The rest of `key` and `put`, kept apart so that their common cases are small enough to be inlined at every site. */
function touch(
  spot: Spot,
  site: number,
  object: unknown,
  key: unknown,
  frame: unknown,
  isStore: boolean,
  value: unknown,
): void {
  if (spot.view === object && typeof key === 'number') {
    if (key < spot.lo || key >= spot.hi) touchElement(spot, key);
  } else if (spot.skipped !== object && isObject(object)) {
    if (isView(object)) missView(site, object, key, frame as Frame | undefined);
    else if (state.recordsKeyed || frame !== undefined)
      touchKeyed(site, object, key, frame as Frame | undefined, isStore ? value : UNKNOWN);
  }
}

/** Whether an element continues the site's open range, or is known to be recorded. */
function absorbs(spot: Spot, index: number): boolean {
  if (index !== spot.hi)
    return index < spot.stamps.length ? spot.stamps[index] === spot.stamp : index < spot.hi && index >= spot.lo;
  if (index >= spot.length) return false;
  ring.words[spot.endAt] = spot.hi = index + 1;
  return true;
}

function span(site: number, array: unknown, first: unknown, last: unknown, passes: number): void {
  const spot = spots[site];
  if (spot.view !== array || typeof first !== 'number' || typeof last !== 'number' || first === last) return;
  const step = (last - first) / (passes - 1);
  if (step === 1 || step === -1) {
    touchRun(spot, min(first, last), max(first, last) + 1);
    return;
  }
  const { stamps, stamp } = spot;
  for (let pass = 1, index = first + step; pass < passes; pass++, index += step) {
    if (!(index < stamps.length && stamps[index] === stamp) && !absorbs(spot, index))
      touch(spot, site, array, index, undefined, false, undefined);
  }
}

function calling(site: number, frame: unknown): void {
  state.methodSite = site;
  if (frame === undefined) return;
  state.frame = frame as Frame;
  state.callSite = site;
}

function leave<Value>(frame: unknown, value: Value): Value {
  state.frame = (frame as Frame).caller;
  state.callSite = (frame as Frame).callSite;
  return value;
}

function touchWholeView(site: number, object: object, frame: unknown): void {
  const view = sharedViewOf(object);
  if (!view?.isTyped) return;
  const spot = spotOf(site);
  // An iterator records each element as it gets there.
  if (spot.key === 'values') calling(site, frame);
  if (spot.key !== 'copy' && spot.key !== 'serialise') return;
  state.steering?.threads.before(site, 'plain', -1, 'reads', frame as Frame | undefined);
  touchElements(announce(spot), false, view, 0, lengthOf(object));
}

export const hooks: Hooks = {
  file(unit, count, assignedKeys, table, source) {
    markAssigned(assignedKeys);
    return registerUnit(unit, count, table, source);
  },
  scope: newScope,
  enter(enclosing) {
    state.hasEntered = true;
    return new Frame(enclosing as Frame | undefined, FrameMode.Plain);
  },
  enterAccessor(name) {
    const { frame, callSite } = state;
    const access = accessTo(name);
    if (access) calling(access.site, access.frame);
    const entered = hooks.enter();
    state.frame = frame;
    state.callSite = callSite;
    return entered;
  },
  leave,
  wait: leave,
  at(site, value, frame) {
    calling(site, frame);
    return value;
  },
  use(site, receiver, key, value, frame) {
    if (
      (frame !== undefined || state.recordsAll || (state.recordsKeyed && key !== 0)) &&
      isObject(receiver) &&
      !isView(receiver)
    )
      touchByMethod(site, receiver, key, value, frame as Frame | undefined);
    calling(site, frame);
    return value;
  },
  get(site, object, frame) {
    if (frame === undefined ? state.recordsAll : state.recordsOwn) touchNamed(site, object, frame as Frame | undefined);
    return object;
  },
  see(site, object, frame, value) {
    if (state.recordsOwn) seeNamed(site, object, frame as Frame, value);
  },
  set(site, object, value, frame, old) {
    if (frame === undefined ? state.recordsAll : state.recordsOwn)
      storeNamed(site, object, value, frame as Frame | undefined, old);
    return value;
  },
  key(site, object, key, frame) {
    const spot = spots[site];
    if (spot.view !== object || typeof key !== 'number' || !absorbs(spot, key))
      touch(spot, site, object, key, frame, false, undefined);
    return key;
  },
  put(site, object, key, value, frame) {
    const spot = spots[site];
    if (spot.view !== object || typeof key !== 'number' || !absorbs(spot, key))
      touch(spot, site, object, key, frame, true, value);
    return value;
  },
  steady: (array) => isView(array) && state.steering === undefined,
  span,
  all(site, object, frame) {
    if (isView(object)) touchWholeView(site, object, frame);
    else if ((frame === undefined ? state.recordsAll : state.recordsOwn) && isObject(object))
      touchWhole(site, object, frame as Frame | undefined);
    return object;
  },
  merge(site, target, source, frame) {
    if (state.recordsOwn && isObject(target) && !isView(target) && isObject(source))
      mergeInto(site, target, source, frame as Frame | undefined);
  },
  peek(object, name) {
    const value = isObject(object) ? peek(object, name) : undefined;
    return value === UNKNOWN ? undefined : value;
  },
  some,
  underlying,
  fn: callable,
  call: Function.prototype.call.bind(Function.prototype.call) as Hooks['call'],
};
