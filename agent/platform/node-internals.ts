/** Small things that rest on what Node does not document. Each part tests itself, and says so when it fails. */
import Module from 'node:module';
import { promiseHooks } from 'node:v8';
import { MessagePort } from 'node:worker_threads';
import { SafeMap, apply, defineProperty, getOwnPropertyDescriptor, trunc, uncurry } from './builtins';
import { type AnyFunction, patch } from './patch';

const { getActiveResourcesInfo, _getActiveHandles: activeHandles } = process as NodeJS.Process & {
  _getActiveHandles?: () => { fd?: number }[];
};

/** Whether only a message from another thread could wake the event loop. Its own output cannot. */
export function waitsOnlyForThreads(): boolean {
  const [types, handles] = [getActiveResourcesInfo(), activeHandles?.() ?? []];
  let streams = 0;
  for (let i = 0; i < handles.length; i++) if (handles[i].fd === 1 || handles[i].fd === 2) streams++;
  for (let i = 0; i < types.length; i++) {
    const isStream = types[i] === 'PipeWrap' || types[i] === 'TTYWrap';
    if (isStream ? --streams < 0 : types[i] !== 'MessagePort') return false;
  }
  return true;
}

const includes = uncurry(Array.prototype.includes);
const { moduleLoadList } = process as { moduleLoadList?: string[] };

export function hasLoadedBuiltIn(name: string): boolean {
  return includes(moduleLoadList ?? [], `NativeModule ${name}`);
}

/** The built-in module that starts a loader thread. */
export const LOADER_HOOKS = 'internal/modules/esm/hooks';

/** Whether hooks from `module.register` or `--loader` are in place, which run on a thread of their own. */
export function hasLoaderThread(): boolean {
  return hasLoadedBuiltIn(LOADER_HOOKS);
}

/** Sees the source of each module that `require` compiles. `format` is missing in older releases. */
export function interceptCompile(
  load: (source: string, filename: string, format: string | undefined, run: (source: string) => unknown) => unknown,
): void {
  if (typeof (Module.prototype as { _compile?: unknown })._compile !== 'function')
    throw new Error('Module.prototype._compile is missing');
  patch(
    Module.prototype,
    '_compile',
    (compile) =>
      function (source: string, filename: string, ...rest: unknown[]) {
        return load(source, filename, rest[0] as string | undefined, (rewritten) =>
          apply(compile, this, [rewritten, filename, ...rest]),
        );
      },
  );
}

/** Sees every event of a port before its listeners do, whatever their style, and may replace the payload. */
export function interceptPortEvents(receive: (port: MessagePort, payload: unknown, type: string) => unknown): void {
  const dispatch = Symbol.for('nodejs.internal.kHybridDispatch');
  if (!(dispatch in MessagePort.prototype)) throw new Error('ports have no kHybridDispatch');
  patch(
    MessagePort.prototype,
    dispatch,
    (original) =>
      function (payload: unknown, type: string, event: unknown) {
        return apply(original, this, [receive(this, payload, type), type, event]);
      },
  );
}

const HOUSEKEEPING = new SafeMap<unknown, true>();
for (const type of [
  'loadScript',
  'upAndRunning',
  'stdioWantsMoreData',
  'errorMessage',
  'registerMainThreadPort',
  'unregisterMainThreadPort',
])
  HOUSEKEEPING.set(type, true);

/** Whether a message on one of Node's own ports is about a worker's start or output, and so hands the program nothing. */
export function isHousekeeping(message: unknown): boolean {
  const { type, stream } = (message ?? {}) as { type?: unknown; stream?: unknown };
  return type === 'stdioPayload' ? stream !== 'stdin' : HOUSEKEEPING.has(type);
}

/** Calls `finish` once the program's own exit listeners have run, with the code that it is ending with. */
export function interceptExit(finish: (code: number) => number): void {
  const conclude = (code: unknown): number => finish(Number(code ?? 0));
  patch(
    process,
    'emit',
    (emit) =>
      function (...args: unknown[]) {
        if (args[0] !== 'exit' || !(process as { _exiting?: boolean })._exiting) return apply(emit, this, args);
        let hasThrown = true;
        try {
          const result = apply(emit, this, args);
          hasThrown = false;
          return result;
        } finally {
          const code = Number(process.exitCode ?? args[1] ?? 0);
          if (conclude(code) !== code && !hasThrown) process.exitCode = conclude(code);
        }
      },
  );
  patch(
    process,
    'reallyExit',
    (exit) =>
      function (code: unknown) {
        return apply(exit, this, [conclude(code)]);
      },
  );
}

/** An async hook would put visible symbols on every promise, where `trackPromises` is not yet an option. */
export function enableWithoutPromises(enable: () => void): void {
  const { createHook } = promiseHooks;
  promiseHooks.createHook = () => () => {};
  try {
    enable();
  } finally {
    promiseHooks.createHook = createHook;
  }
}

export function timerLength(timer: object): number {
  return trunc((timer as { _idleTimeout: number })._idleTimeout);
}

/** Where each kind of resource keeps the function that Node calls when it completes. A file promise has none. */
export const CALLBACK_PROPERTIES = new SafeMap<string, string>().set('Timeout', '_onTimeout').set('FSREQPROMISE', '');
for (const type of ['FSREQCALLBACK', 'GETADDRINFOREQWRAP', 'QUERYWRAP']) CALLBACK_PROPERTIES.set(type, 'oncomplete');
for (const type of ['PBKDF2REQUEST', 'SCRYPTREQUEST', 'RANDOMBYTESREQUEST', 'KEYPAIRGENREQUEST'])
  CALLBACK_PROPERTIES.set(type, 'ondone');

/** Hands `onComplete` the call that Node was about to make. A timer that is cleared meanwhile is not called after all. */
export function interceptCallback(resource: object, type: string, onComplete: (deliver: () => void) => void): void {
  const property = CALLBACK_PROPERTIES.get(type);
  if (!property) return;
  let callback = (resource as Record<string, AnyFunction | null | undefined>)[property];
  function intercepted(this: unknown, ...args: unknown[]): void {
    onComplete(() => callback && !wasCleared.has(resource) && apply(callback, this, args));
  }
  defineProperty(resource, property, {
    get: () => callback && intercepted,
    set: (value) => value !== intercepted && (callback = value),
    enumerable: true,
    configurable: true,
  });
}

/** The timers that the program has cleared. */
export const wasCleared = new WeakSet<object>();

/** Has `complete` make the call that ends each of a writable stream's writes. */
export function interceptWriteCompletion(
  stream: object,
  complete: (onwrite: AnyFunction, self: unknown, args: unknown[]) => unknown,
): void {
  const writableState = getOwnPropertyDescriptor(stream, '_writableState')?.value;
  if (!writableState) return;
  patch(
    writableState,
    'onwrite',
    (onwrite) =>
      function (error: unknown) {
        return complete(onwrite, this, [error]);
      },
  );
}

const [startWatching, stopWatching] = ['newListener', 'removeListener'].map(
  (event) =>
    process.listeners(event as 'exit').find(({ name }) => name.endsWith('ListeningIfSignal')) as
      AnyFunction | undefined,
);

/** Starts or stops Node's watcher for a signal that has no listeners, without adding one that the program could count. */
export function watchSignalUnseen(signal: string, isWatched: boolean): void {
  (isWatched ? startWatching : stopWatching)?.(signal);
}
