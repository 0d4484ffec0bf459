/** Records one call to a store: who made it, what it asked, and what came back. */
import { types } from 'node:util';
import type { Command, Query, Reply } from '../../../vocabulary/stores';
import { SafeMap, apply, promiseThen, withOriginalBuiltIns } from '../../platform/builtins';
import { noteLimit } from '../../platform/limits';
import { whileMuted } from '../../platform/muting';
import { type AnyFunction, patch } from '../../platform/patch';
import { announceFrame, currentCallSite, currentFrame, resume } from '../../recorder/frames';
import { newestHandle } from '../../recorder/keys';
import { announce, stateOf } from '../../recorder/sites';
import { steering } from '../../recorder/steering';
import {
  beginTurn,
  currentRequest,
  currentTurn,
  follow,
  followAfresh,
  followPending,
  workFor,
} from '../../recorder/turn';
import { ring } from '../../transport/ring';

export interface Asked {
  request: Command | Query;
  verb: string;
}

/** Makes a reply of what a call gave. */
export type Summary = (result: never) => Reply;

const FAILED: Reply = { failed: true, count: 0 };
const poolSites = new SafeMap<number, true>();
let lastCall = 0;
let lastSession = 0;

export function newSession(): number {
  return ++lastSession;
}

/** Looks into a driver's objects. Whatever goes wrong there must not reach the program. */
export function safely<Result>(look: () => Result): Result | undefined {
  try {
    return look();
  } catch {
    try {
      return withOriginalBuiltIns(look);
    } catch (error) {
      noteLimit(`A call to a store was not checked, since the agent could not read it (${(error as Error).name}).`);
      return undefined;
    }
  }
}

export class StoreCall {
  private readonly id = ++lastCall;
  private readonly frame = currentFrame;
  private readonly callSite = currentCallSite;
  private readonly turn = currentTurn;
  private readonly httpRequest = currentRequest;
  private verb: string | undefined;
  private isAnswered = false;

  /** `standsForServer` is for a store in this process, whose answer would take a turn or more if it came from a server. */
  constructor(
    asked: Asked | undefined,
    private readonly summarise: Summary,
    private readonly standsForServer: boolean = false,
  ) {
    const { id, frame } = this;
    followPending();
    const site = frame ? announce(stateOf(this.callSite)) : 0;
    ring.note({
      note: 'call',
      id,
      site,
      frame: frame ? announceFrame(frame) : 0,
      newest: newestHandle(),
      request: asked?.request,
      asked: frame?.askingTurn === currentTurn ? undefined : frame?.askingTurn,
    });
    this.verb = asked?.verb;
  }

  /** For a driver that builds its request later. Only the first counts. */
  describe(ask: () => Asked | undefined): void {
    const asked = this.verb === undefined ? safely(ask) : undefined;
    if (asked) ring.note({ note: 'call request', id: this.id, request: asked.request });
    this.verb ??= asked?.verb;
  }

  /** Runs a synchronous call. The calls that it makes itself are not recorded again. */
  run<Result>(call: () => Result): Result {
    let result: Result;
    try {
      result = whileMuted(call);
    } catch (error) {
      this.answer(true);
      throw error;
    }
    this.answer(false, result);
    return result;
  }

  /** Records the answer, and then calls `deliver` on behalf of the code that asked. A steered run may do that later. */
  arrive(hasFailed: boolean, result: unknown, deliver: () => unknown): unknown {
    if (this.isAnswered) return deliver();
    if (this.standsForServer && currentTurn === this.turn) {
      beginTurn();
      follow(this.turn);
    }
    // A connection serves many, and has kept whoever opened it.
    workFor(this.httpRequest);
    resume(this.frame, this.callSite);
    this.answer(hasFailed, result);
    return this.frame && steering?.holdsAnswer(this.frame, this.callSite, deliver) ? undefined : deliver();
  }

  /** For a callback that takes an error first. */
  callback(callback: AnyFunction): AnyFunction {
    const arrive = this.arrive.bind(this);
    return function (...args: unknown[]) {
      return arrive(Boolean(args[0]), args[1], () => apply(callback, this, args));
    };
  }

  /** For a driver's object that is settled by calling its `resolve` or its `reject`. */
  watchSettlers(holder: object, before?: () => void): void {
    const arrive = this.arrive.bind(this);
    for (const name of ['resolve', 'reject']) {
      patch(
        holder,
        name,
        (settle) =>
          function (...args: unknown[]) {
            before?.();
            return arrive(name === 'reject', args[0], () => apply(settle, this, args));
          },
      );
    }
  }

  /** Returns a promise of the same outcome, so that a rejection which nobody handles is still reported. */
  promise(promise: PromiseLike<unknown>): unknown {
    const pass = (hasFailed: boolean) => (outcome: unknown) => {
      const settle = (): unknown => {
        if (hasFailed) throw outcome;
        return outcome;
      };
      let isDelivered = false;
      let deliver = (): unknown => (isDelivered = true);
      this.arrive(hasFailed, outcome, () => deliver());
      return isDelivered ? settle() : new Promise<void>((resolve) => (deliver = resolve)).then(settle);
    };
    return types.isPromise(promise)
      ? promiseThen(promise, pass(false), pass(true))
      : promise.then(pass(false), pass(true));
  }

  /** For a call whose answer cannot be seen, such as a cursor's. */
  abandon(): void {
    this.isAnswered = true;
    ring.note({ note: 'reply', id: this.id, reply: {} });
  }

  private answer(hasFailed: boolean, result?: unknown): void {
    const { id, frame, verb } = this;
    this.isAnswered = true;
    ring.note({ note: 'reply', id, reply: hasFailed ? FAILED : (safely(() => this.summarise(result as never)) ?? {}) });
    followAfresh();
    if (frame && verb !== undefined) steering?.afterStoreCall(frame, this.callSite, verb);
  }
}

function notePoolSite(site: number): void {
  if (poolSites.has(site)) return;
  poolSites.set(site, true);
  ring.note({ note: 'pool', site: announce(stateOf(site)) });
}

/** For a pool's method. A callback that it is given goes on as the call that asked, whoever gave the connection back. */
export function watchPool(prototype: object, name: string): void {
  patch(
    prototype,
    name,
    (native) =>
      function (...args: unknown[]) {
        const [frame, callSite, turn, request] = [currentFrame, currentCallSite, currentTurn, currentRequest];
        if (frame) notePoolSite(callSite);
        const [callback] = args;
        if (typeof callback !== 'function') return apply(native, this, args);
        args[0] = function (this: unknown, ...given: unknown[]): unknown {
          const [outer, outerSite] = [currentFrame, currentCallSite];
          follow(turn);
          if (currentTurn !== turn && currentRequest === 0) workFor(request);
          resume(frame, callSite);
          try {
            return apply(callback, this, given);
          } finally {
            resume(outer, outerSite);
          }
        };
        return apply(native, this, args);
      },
  );
}

/** Throws unless a driver has these methods, so that its version is named as not understood. */
export function expectMethods(holder: Record<string, unknown>, ...names: string[]): void {
  for (const name of names) if (typeof holder[name] !== 'function') throw new TypeError(`it has no ${name}`);
}
