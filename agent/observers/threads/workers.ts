/** Carries the agent into every worker, and records the orderings of its start and its end. */
import { fileURLToPath } from 'node:url';
import threads, { type Worker, type WorkerOptions } from 'node:worker_threads';
import type { Settings } from '../../../settings/settings';
import { Route } from '../../../vocabulary/records';
import {
  SafeMap,
  SafeWeakMap,
  apply,
  atomics,
  construct,
  getterOf,
  isArray,
  isObject,
  isUrl,
} from '../../platform/builtins';
import { PRELOAD, launchFlags, launchNodeOptions, setNodeOptions } from '../../platform/launch';
import { noteLimit } from '../../platform/limits';
import { type AnyFunction, patch, patchConstructor } from '../../platform/patch';
import { isEmittedByNode } from '../../platform/stack';
import { callSiteOf } from '../../recorder/call-site';
import { acquire, recordJoin, recordSend, retire } from '../../recorder/ordering';
import { becomeThreaded } from '../../recorder/threaded';
import { Control, SLOTS, Slot, slotAt } from '../../transport/arena';
import { ring } from '../../transport/ring';
import type { Host } from '../source';
import { departingPorts, postInEnvelope } from './messages';

/** What a worker's agent needs from its parent's. */
export interface Inheritance {
  arena: SharedArrayBuffer;
  settings: Settings;
  thread: number;
  slot: number;
  /** The parent, and the number of the send that started the worker. */
  start: [thread: number, message: number];
  ports: unknown[];
  /** The file that it starts from, if it has one. */
  entry: string | undefined;
  /** Set if it was started under another NODE_OPTIONS than the program is to see. */
  environment?: { nodeOptions: string | undefined };
}

export const INHERITANCE = 'slice-agent:inheritance';

const children = new SafeWeakMap<object, number>();
/** A worker's end orders nothing until the program learns of it. */
const unnoticed = new SafeWeakMap<object, number[]>();

/** Those of them that kept the event loop alive, which can only run dry once they have ended. */
const awaited = new SafeMap<number, number[]>();
const unreferenced = new SafeWeakMap<object, boolean>();

function noteEnd(worker: object, thread: number): void {
  const ended = retire(thread);
  unnoticed.set(worker, ended);
  if (!unreferenced.get(worker)) awaited.set(thread, ended);
}

function watchEndOfLoop(prototype: object): void {
  for (const name of ['ref', 'unref']) {
    patch(
      prototype,
      name,
      (native) =>
        function (...args: unknown[]) {
          if (isObject(this)) unreferenced.set(this, name === 'unref');
          return apply(native, this, args);
        },
    );
  }
  patch(
    process,
    'emit',
    (emit) =>
      function (...args: unknown[]) {
        if (args[0] === 'beforeExit' && awaited.size > 0 && isEmittedByNode()) {
          awaited.forEach((ended) => recordJoin(ended));
          awaited.clear();
        }
        return apply(emit, this, args);
      },
  );
}

function notice(worker: object): void {
  if (unnoticed.has(worker)) awaited.delete(children.get(worker)!);
  recordJoin(unnoticed.get(worker) ?? []);
  unnoticed.delete(worker);
}

/** A worker refuses the flags that apply to the whole process, and has them anyway. */
function constructWithPreload(build: (execArgv: string[]) => Worker, given: unknown): Worker {
  let flags = isArray(given) ? (given as string[]) : launchFlags;
  for (;;) {
    try {
      return build([`--require=${PRELOAD}`, ...flags]);
    } catch (error) {
      const { code, message } = error as NodeJS.ErrnoException;
      const refused =
        code === 'ERR_WORKER_INVALID_EXEC_ARGV' && !given ? message.slice(message.indexOf(': ') + 2).split(/, | /) : [];
      const isRefused = (flag: string): boolean => refused.includes(flag) || refused.includes(flag.split('=')[0]);
      // A flag's value may be the next word, and would end the list if it stayed.
      const kept = flags.filter((flag, i) => !isRefused(flag.startsWith('-') ? flag : (flags[i - 1] ?? '')));
      if (kept.length === flags.length) throw error;
      flags = kept;
    }
  }
}

function start(native: AnyFunction, [source, given]: unknown[], newTarget: unknown, host: Host): Worker {
  const options = (given ?? {}) as WorkerOptions;
  const { arena } = ring;
  const thread = atomics.add(arena.control, Control.LastThread, 1) + 1;
  const slot = arena.claimSlot(thread, ring.thread);
  if (slot < 0) {
    noteLimit(`More than ${SLOTS} threads were alive at once, so checking stopped there.`);
    ring.note({ note: 'stop' });
  }
  ring.note({ note: 'worker', thread, site: callSiteOf('Worker') });
  const code = options.eval && typeof source === 'string' ? host.instrumentWorkerSource(source) : source;
  const entry = options.eval
    ? undefined
    : isUrl(source) && source.protocol === 'file:'
      ? fileURLToPath(source)
      : String(source);
  const ports = departingPorts(options.transferList);
  // With flags of ours Node reads NODE_OPTIONS anew, where the worker would have had the options that we started with.
  const nodeOptions = process.env.NODE_OPTIONS;
  const isSwapped = !options.execArgv && !options.env && nodeOptions !== launchNodeOptions;
  const inheritance: Inheritance = {
    arena: arena.buffer,
    settings: host.settings,
    thread,
    slot,
    start: [ring.thread, recordSend()],
    ports,
    entry,
    environment: isSwapped ? { nodeOptions } : undefined,
  };
  if (isSwapped) setNodeOptions(launchNodeOptions);
  threads.setEnvironmentData(INHERITANCE, inheritance as never);
  try {
    const worker = constructWithPreload(
      (execArgv) => construct(native, [code, { __proto__: options, execArgv }], newTarget as AnyFunction),
      options.execArgv,
    );
    children.set(worker, thread);
    followOutput(worker, thread, options);
    return worker;
  } catch (error) {
    retire(thread);
    throw error;
  } finally {
    if (isSwapped) setNodeOptions(nodeOptions);
    threads.setEnvironmentData(INHERITANCE, undefined as never);
  }
}

/** A program that asks for a worker's output can wait on it. */
function followOutput(worker: Worker, thread: number, options: WorkerOptions): void {
  for (const name of ['stdout', 'stderr'] as const) {
    if (!options[name]) continue;
    patch(
      worker[name],
      'push',
      (push) =>
        function (...args: unknown[]) {
          acquire(Route.Internal, thread);
          return apply(push, this, args);
        },
    );
  }
}

/** Node is left to refuse bad options in its own words. */
function areValid(options: unknown): boolean {
  if (options === undefined) return true;
  return isObject(options) && (!(options as WorkerOptions).execArgv || isArray((options as WorkerOptions).execArgv));
}

export function patchWorkers(host: Host): void {
  const { prototype } = threads.Worker;
  patchConstructor(threads, 'Worker', (native, args, newTarget) => {
    if (!areValid(args[1])) return construct(native, args, newTarget);
    becomeThreaded();
    try {
      return start(native, args, newTarget, host);
    } finally {
      host.startMonitor();
    }
  });
  watchEndOfLoop(prototype);
  patch(
    prototype,
    'postMessage',
    (post) =>
      function (...args: unknown[]) {
        return children.has(this) ? postInEnvelope(post, this, args) : apply(post, this, args);
      },
  );
  patch(
    prototype,
    'terminate',
    (terminate) =>
      function (...args: unknown[]) {
        for (const slot of children.has(this) ? ring.arena.familyOf(children.get(this)!) : [])
          ring.arena.control[slotAt(slot) + Slot.IsDying] = 1;
        notice(this);
        return apply(terminate, this, args);
      },
  );
  const threadId = getterOf<number>(prototype, 'threadId');
  Object.defineProperty(prototype, 'threadId', {
    get(): number {
      notice(this);
      return threadId(this);
    },
  });
  const emitter = Object.getPrototypeOf(prototype) as Worker;
  patch(
    prototype,
    'emit',
    () =>
      function (...args: unknown[]) {
        const thread = children.get(this);
        if (thread !== undefined && args[0] === 'exit') noteEnd(this, thread);
        if (args[0] === 'exit' && apply(emitter.listenerCount, this, ['exit']) > 0) notice(this);
        if (thread !== undefined && args[0] === 'error') acquire(Route.Internal, thread);
        return apply(emitter.emit, this, args);
      },
  );
}
