/** What only the engine's inspector can tell about a value. Each function throws if it cannot be had. */
import type { Session } from 'node:inspector';
import { defineProperty } from './builtins';
import type { AnyFunction } from './patch';

interface Remote {
  objectId: string;
  value: unknown;
}

const PROBE = '__sliceProbe';
let session: Session | undefined;
let isTested = false;

function ask(method: string, parameters: object): Record<string, unknown> {
  let answer: unknown;
  let failure: Error | null = null;
  (session!.post as AnyFunction)(method, parameters, (error: Error | null, result: unknown) => {
    failure = error;
    answer = result;
  });
  if (failure || !answer) throw failure ?? new Error('the inspector did not answer');
  return answer as Record<string, unknown>;
}

/** `use` gets one of the engine's own properties of `object`, and may ask more about it. */
function withInternal<Result>(object: object, name: string, use: (property: Remote | undefined) => Result): Result {
  session ??= new (require('node:inspector') as typeof import('node:inspector')).Session();
  // Connected only for the question: an open session makes Node wait for a debugger at exit.
  session.connect();
  defineProperty(globalThis, PROBE, { value: object, configurable: true });
  try {
    const { objectId } = ask('Runtime.evaluate', { expression: PROBE }).result as Remote;
    const { internalProperties } = ask('Runtime.getProperties', { objectId, ownProperties: true });
    return use((internalProperties as { name: string; value: Remote }[]).find((each) => each.name === name)?.value);
  } finally {
    Reflect.deleteProperty(globalThis, PROBE);
    session.disconnect();
  }
}

function backingStoreOf(buffer: object): number {
  return withInternal(buffer, '[[ArrayBufferData]]', (property) => Number(property?.value));
}

/** V8's number for the memory behind a SharedArrayBuffer, which is the same in every thread. */
export function identifyBuffer(buffer: object): number {
  if (!isTested) {
    isTested = true;
    const sample = new SharedArrayBuffer(8);
    const [id, again, other] = [sample, structuredClone(sample), new SharedArrayBuffer(8)].map(backingStoreOf);
    if (id !== again || id === other) throw new Error('the inspector does not tell buffers apart');
  }
  const id = backingStoreOf(buffer);
  if (!(id >= 0 && id < 2 ** 29)) throw new Error('the inspector gave no number for a buffer');
  return id;
}

/** A variable that a function can see, from the scopes around it. */
export function variableAround(fn: object, name: string): unknown {
  return withInternal(fn, '[[Scopes]]', (scopes) => {
    const found: { scopes?: ArrayLike<{ object: Record<string, unknown> }> } = {};
    defineProperty(globalThis, PROBE, { value: found });
    ask('Runtime.callFunctionOn', {
      objectId: scopes?.objectId,
      functionDeclaration: `function () { ${PROBE}.scopes = this; }`,
    });
    return Array.from(found.scopes!).find(({ object }) => name in object)?.object[name];
  });
}
