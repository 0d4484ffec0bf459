/** What instrumented code calls. Each hook is small, so that the engine inlines its common case. */
import type { Hooks } from '../../instrument/hooks';
import { isView } from '../builtins';
import { aimAt, touchElement, touchElements } from './elements';
import { Frame } from './frames';
import { ring, state } from './recorder';
import { type Spot, announce, registerUnit, spotOf, spots } from './sites';
import { lengthOf, sharedViewOf } from './views';

/** The spots that hold one of the program's objects. */
const cached: Spot[] = [];

export function releaseCachedObjects(): void {
  for (let i = 0; i < cached.length; i++) {
    cached[i].view = cached[i].skipped = cached[i].stamps = undefined;
    cached[i].isCached = false;
  }
  cached.length = 0;
}

function cache(spot: Spot): Spot {
  if (!spot.isCached) cached[cached.length] = spot;
  spot.isCached = true;
  return spot;
}

function missView(site: number, object: object, key: unknown): void {
  const spot = cache(spotOf(site));
  const view = sharedViewOf(object);
  if (!view?.isTyped) {
    spot.skipped = object;
    return;
  }
  if (spot.view !== object) aimAt(spot, object, view);
  if (typeof key === 'number') touchElement(spot, key);
  else if (typeof key === 'string' && `${+key}` === key) touchElement(spot, +key);
}

function touch(site: number, object: unknown, key: unknown): void {
  const spot = spots[site];
  if (spot.view === object && typeof key === 'number') {
    if (key === spot.hi) {
      if (key < spot.length && key > 0) ring.words[spot.endAt] = spot.hi = key + 1;
      else touchElement(spot, key);
    } else if ((key < spot.lo || key > spot.hi) && (spot.stamps === undefined || spot.stamps[key] !== spot.stamp)) {
      touchElement(spot, key);
    }
  } else if (spot.skipped !== object && isView(object)) {
    missView(site, object, key);
  }
}

function calling(site: number, frame: unknown): void {
  state.methodSite = site;
  if (frame === undefined) return;
  state.frame = frame as Frame;
  state.callSite = site;
}

function throwsNotAFunction(text: string): () => never {
  return function thrower() {
    const error = new TypeError(`${text} is not a function`);
    Error.captureStackTrace(error, thrower);
    throw error;
  };
}

export const hooks: Hooks = {
  file: (unit, count, _assignedKeys, table, source) => registerUnit(unit, count, table, source),
  enter: (site, enclosing) => new Frame(site, enclosing as Frame | undefined),
  leave(frame, value) {
    state.frame = (frame as Frame).caller;
    state.callSite = (frame as Frame).callSite;
    return value;
  },
  at(site, value, frame) {
    calling(site, frame);
    return value;
  },
  use(site, _receiver, _key, value, frame) {
    calling(site, frame);
    return value;
  },
  get: (_site, object) => object,
  set: (_site, _object, value) => value,
  key(site, object, key) {
    touch(site, object, key);
    return key;
  },
  put(site, object, key, value) {
    touch(site, object, key);
    return value;
  },
  all(site, object, frame) {
    const view = sharedViewOf(object);
    if (!view?.isTyped) return object;
    const spot = spotOf(site);
    if (spot.key === 'values') calling(site, frame);
    else if (spot.key === 'copy') touchElements(announce(spot), false, view, 0, lengthOf(object));
    return object;
  },
  fn: (callee, text) => (typeof callee === 'function' ? callee : throwsNotAFunction(text)),
  call: Function.prototype.call.bind(Function.prototype.call) as Hooks['call'],
};
