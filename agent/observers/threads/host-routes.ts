/** Orderings that newer releases of Node add: direct thread messages and Web Locks. */
import threads from 'node:worker_threads';
import { Route } from '../../../vocabulary/records';
import { SafeMap, apply, getPrototypeOf, isObject } from '../../platform/builtins';
import { patch } from '../../platform/patch';
import { valueOf } from '../../recorder/keys';
import { ANY_THREAD, acquire, release } from '../../recorder/ordering';
import { isThreaded } from '../../recorder/threaded';
import { currentTurn, follow } from '../../recorder/turn';

/** Names are told apart by 16 bits of their hash, which bounds what is kept. Two that collide only order more. */
const LOCK_HASH_SHIFT = 16;
/** By Web Lock and mode, the turns of this thread that last let it go: one exclusive holder, or the shared ones since. */
const unlocked = new SafeMap<number, number[]>();
const MOST_SHARERS = 64;

interface Lock {
  name: string;
  mode: 'exclusive' | 'shared';
}

/** A holder follows the exclusive ones before it, and an exclusive one the shared ones too. */
function takeLock({ name, mode }: Lock): void {
  for (const isShared of mode === 'shared' ? [false] : [false, true]) {
    const key = 2 * (valueOf(name) >>> LOCK_HASH_SHIFT) + Number(isShared);
    for (const turn of unlocked.get(key) ?? []) follow(turn);
    if (isThreaded) acquire(Route.WebLock, ANY_THREAD, key);
  }
}

function dropLock({ name, mode }: Lock): void {
  const key = 2 * (valueOf(name) >>> LOCK_HASH_SHIFT) + Number(mode === 'shared');
  const others = mode === 'shared' ? (unlocked.get(key) ?? []).slice(-MOST_SHARERS) : [];
  unlocked.set(key, [...others, currentTurn]);
  if (isThreaded) release(Route.WebLock, key);
}

export function patchHostRoutes(): void {
  patch(
    threads,
    'postMessageToThread',
    (post) =>
      function (...args: unknown[]) {
        release(Route.ThreadMessage);
        return apply(post, this, args);
      },
  );
  patch(
    process,
    'emit',
    (emit) =>
      function (...args: unknown[]) {
        if (args[0] === 'workerMessage') acquire(Route.ThreadMessage);
        return apply(emit, this, args);
      },
  );
  const { locks } = threads as { locks?: object };
  if (!locks) return;
  patch(
    getPrototypeOf(locks)!,
    'request',
    (request) =>
      function (...args: unknown[]) {
        const callback = args.at(-1);
        if (typeof callback !== 'function') return apply(request, this, args);
        args[args.length - 1] = (lock: Lock | null): unknown => {
          // With `ifAvailable` it may not have got the lock.
          if (!lock) return callback(lock);
          const done = (): void => dropLock(lock);
          takeLock(lock);
          let result: unknown;
          try {
            return (result = callback(lock));
          } finally {
            if (isObject(result) && result instanceof Promise) result.then(done, done);
            else done();
          }
        };
        return apply(request, this, args);
      },
  );
}
