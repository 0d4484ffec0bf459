/**
 * Splits the event loop into turns, each a macrotask with the microtasks that it drains, and records the
 * orderings between them that Node guarantees. It also carries the current call across callbacks and awaits.
 */
import { AsyncResource, createHook, executionAsyncResource } from 'node:async_hooks';
import timers from 'node:timers';
import { types } from 'node:util';
import { promiseHooks } from 'node:v8';
import { Edge, TurnStart } from '../../../vocabulary/tasks';
import { SafeMap, apply, getPrototypeOf, isExtensible, isObject } from '../../platform/builtins';
import {
  CALLBACK_PROPERTIES as HOLDABLE,
  enableWithoutPromises,
  timerLength,
  wasCleared,
} from '../../platform/node-internals';
import { patch } from '../../platform/patch';
import {
  type Frame,
  announceFrame,
  currentCallSite,
  currentFrame,
  leaveCalls,
  resume,
  takeMethodSite,
} from '../../recorder/frames';
import { publishRanges } from '../../recorder/ranges';
import { announce, stateOf } from '../../recorder/sites';
import { steering } from '../../recorder/steering';
import {
  beginStretch,
  beginTurn,
  currentRequest,
  currentTurn,
  follow,
  followPending,
  pendingTurns,
  workFor,
} from '../../recorder/turn';

/** Timers of one length, and immediates, run in the order that they were queued. */
interface Queue {
  /** The turn of the last one that fired. */
  latest: number;
}

/** What was going on when a promise or a resource was made. */
class Stamp {
  readonly turn = currentTurn;
  readonly request = currentRequest;
  frame: Frame | undefined = currentFrame;
  callSite = currentCallSite;
  readonly pendingTurns = pendingTurns;
  /** The turn in which the promise was settled, or the resource last called back. */
  latest = 0;
  /** The turn that asked for the resource to be closed. */
  closing = 0;
  /** For a socket's handle in a steered run: the sending that its next turn answers. */
  question: Stamp | undefined = undefined;
  /** Promises that all settle first. */
  waitsFor: Stamp[] | undefined = undefined;
  /** Where a timer or an immediate waits, until it first fires. */
  queue: Queue | undefined = undefined;

  constructor(readonly type: string) {}
}

class Returning {
  constructor(object: object) {
    return object;
  }
}

/** A private field is as quick as a property, and nothing in the program can see it. */
class Stamped extends Returning {
  #stamp: Stamp | undefined;

  // The implicit constructor would spread its arguments, through an iterator that the program can replace.
  constructor(object: object) {
    super(object);
  }

  static get(object: unknown): Stamp | undefined {
    return isObject(object) && #stamp in object ? object.#stamp : undefined;
  }

  static set(object: object, stamp: Stamp): void {
    (#stamp in object ? object : new Stamped(object)).#stamp = stamp;
  }
}

const { isPromise } = types;
const PROMISE = 'PROMISE';
const NESTED = 'nested';
const HTTP_REQUEST = 'HTTPINCOMINGMESSAGE';
const HTTP2_SESSION = 'HTTP2SESSION';
const HTTP2_STREAM = 'HTTP2STREAM';
const MOST_TIMER_LENGTHS = 1024;
const LONGEST_TIMER = 2 ** 30 - 1;
/** By the timers' length, with immediates under -1. */
const queues = new SafeMap<number, Queue>();
let lastHttp2Turn = 0;
let depth = 0;
let inPromiseJob = false;
/** Collects the promises made inside a combinator. */
let derived: Stamp[] | undefined;

/** Tells when a promise settles, and does not keep it or its value alive. */
export function settlementOf(promise: unknown): { readonly latest: number } | undefined {
  return Stamped.get(promise);
}

/** A handle tells of its own closing through the resource that it has had all along. */
export function noteClosing(handle: unknown): void {
  const stamp = Stamped.get(handle);
  if (stamp) stamp.closing ||= currentTurn;
}

/** The next turn of a socket's handle is the answer to the current call. */
export function noteQuestion(handle: unknown): void {
  const stamp = Stamped.get(handle);
  if (stamp) stamp.question = new Stamp(stamp.type);
}

/** The call whose result is about to be awaited, if that is no ordinary promise. */
const awaitedCall = { frame: undefined as Frame | undefined, site: 0 };

/** A query builder does its work in a `then` of its own, which the engine calls in the job of the next promise that it makes. */
export function beforeAwait(frame: Frame, value: unknown): void {
  frame.askingTurn = currentTurn;
  if (frame !== currentFrame || !isObject(value)) return;
  const isOrdinary =
    isPromise(value) && getPrototypeOf(getPrototypeOf(getPrototypeOf(value) ?? Object) ?? Object) === null;
  awaitedCall.frame = isOrdinary ? undefined : frame;
  awaitedCall.site = currentCallSite;
}

function takeAwaitedCall(stamp: Stamp): void {
  stamp.frame = awaitedCall.frame;
  stamp.callSite = awaitedCall.site;
  awaitedCall.frame = undefined;
}

function startOf(type: string): TurnStart {
  if (type === 'Timeout') return TurnStart.Timer + (timerLength(executionAsyncResource()) & LONGEST_TIMER);
  if (type === 'Immediate') return TurnStart.Immediate;
  return HOLDABLE.has(type) ? TurnStart.Completion : TurnStart.Other;
}

function beginTurnFor(stamp: Stamp | undefined): void {
  const asker = stamp?.question ?? stamp;
  const start = asker === stamp ? startOf(stamp?.type ?? '') : TurnStart.Answer;
  if (asker?.frame) beginTurn(start, announce(stateOf(asker.callSite)), announceFrame(asker.frame));
  else beginTurn(start);
  if (stamp) stamp.question = undefined;
  if (stamp?.frame && stamp.type === 'FSREQPROMISE') steering?.onFileStep(stamp.frame, stamp.callSite);
  takeMethodSite();
}

function stampResource(_id: number, type: string, _trigger: number, resource: object): void {
  if (type === PROMISE || !isExtensible(resource)) return;
  const isNested = type === 'TickObject' || type === 'Microtask' || resource instanceof AsyncResource;
  const stamp = new Stamp(isNested ? NESTED : type);
  Stamped.set(resource, stamp);
  if (type === HTTP2_STREAM && depth + Number(inPromiseJob) > 0) followHttp2();
  if (steering && HOLDABLE.has(type)) steering.onResource(resource, type);
  if (type !== 'Timeout' && type !== 'Immediate') return;
  const length = type === 'Timeout' ? timerLength(resource) : -1;
  stamp.queue = queues.get(length);
  if (stamp.queue) return;
  if (queues.size >= MOST_TIMER_LENGTHS) queues.clear();
  queues.set(length, (stamp.queue = { latest: stamp.turn }));
}

function enterResource(): void {
  const stamp = Stamped.get(executionAsyncResource());
  const isOutermost = depth++ === 0 && !inPromiseJob;
  if (stamp?.type === PROMISE) return;
  if (isOutermost && stamp?.type !== NESTED) beginTurnFor(stamp);
  if (stamp && currentRequest === 0) workFor(stamp.request);
  if (isOutermost) {
    beginStretch(stamp?.type === NESTED ? stamp.pendingTurns : undefined);
    resume(stamp?.frame, stamp?.callSite ?? 0);
  }
  if (!stamp) return;
  follow(stamp.turn);
  follow(stamp.closing);
  // The requests on a kept-alive connection share one resource, and nothing else.
  const isShared = stamp.type === HTTP_REQUEST || stamp.type === HTTP2_SESSION;
  if (!isShared && stamp.type !== NESTED) follow(stamp.latest);
  if (stamp.type === HTTP2_SESSION || stamp.type === HTTP2_STREAM) followHttp2();
  stamp.latest = currentTurn;
  followQueue(stamp);
}

/** HTTP/2 uses its socket from native code, so what arrives may answer anything that this process did with it. */
export function followHttp2(): void {
  follow(lastHttp2Turn, Edge.Soft);
  lastHttp2Turn = currentTurn;
}

function followQueue(stamp: Stamp): void {
  const { queue } = stamp;
  if (!queue) return;
  // One that had fired before this one was queued was never ahead of it.
  if (((queue.latest - stamp.turn) | 0) > 0) follow(queue.latest, Edge.Queue);
  queue.latest = currentTurn;
  stamp.queue = undefined;
}

function trackPromises(): void {
  promiseHooks.createHook({
    init(promise, parent) {
      const stamp = new Stamp(PROMISE);
      Stamped.set(promise, stamp);
      if (awaitedCall.frame) takeAwaitedCall(stamp);
      if (parent === undefined) return;
      follow(Stamped.get(parent)?.latest ?? 0);
      if (derived) derived[derived.length] = stamp;
    },
    settled(promise) {
      const stamp = Stamped.get(promise);
      if (!stamp) return;
      stamp.latest = currentTurn;
      followPending();
      for (let i = 0; stamp.waitsFor && i < stamp.waitsFor.length; i++) follow(stamp.waitsFor[i].latest);
      stamp.waitsFor = undefined;
    },
    before(promise) {
      inPromiseJob = true;
      beginStretch(undefined);
      const stamp = Stamped.get(promise);
      follow(stamp?.turn ?? 0);
      if (stamp && currentRequest === 0) workFor(stamp.request);
      resume(stamp?.frame, stamp?.callSite ?? 0);
    },
    after() {
      inPromiseJob = false;
      if (depth === 0) leaveCalls();
      publishRanges();
    },
  });
}

/** A combined promise follows every input that has settled, and not only the last. */
export function patchCombinators(realm: typeof globalThis): void {
  for (const name of ['all', 'allSettled', 'any']) {
    patch(
      realm.Promise,
      name,
      (combine) =>
        ({
          method(this: unknown, inputs: unknown): unknown {
            const outer = derived;
            const collected = (derived = []);
            try {
              const combined = apply(combine, this, [inputs]);
              const stamp = Stamped.get(combined);
              if (stamp?.latest === 0) stamp.waitsFor = collected;
              return combined;
            } finally {
              derived = outer;
            }
          },
        }).method,
    );
  }
}

/** Had the turn that clears a timer come earlier, the timer would not have fired at all. */
function patchClearing(): void {
  for (const name of ['clearTimeout', 'clearInterval', 'clearImmediate'] as const) {
    const isShared = globalThis[name] === timers[name];
    patch(
      timers,
      name,
      (clear) =>
        function (timer: unknown) {
          const stamp = Stamped.get(timer);
          follow(stamp?.latest ?? 0, Edge.WholeTurn);
          if (stamp && steering) wasCleared.add(timer as object);
          return apply(clear, this, [timer]);
        },
    );
    if (isShared) Reflect.set(globalThis, name, timers[name]);
  }
}

export function trackTurns(): void {
  enableWithoutPromises(() =>
    createHook({
      init: stampResource,
      before: enterResource,
      after() {
        depth = depth > 0 ? depth - 1 : 0;
        if (depth === 0 && !inPromiseJob) leaveCalls();
        publishRanges();
      },
      trackPromises: false,
    } as Parameters<typeof createHook>[0]).enable(),
  );
  trackPromises();
  patchClearing();
}
