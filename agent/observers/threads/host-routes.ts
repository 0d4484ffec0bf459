/** Orderings that newer releases of Node add: direct thread messages and Web Locks. */
import threads from 'node:worker_threads';
import { Route } from '../../../vocabulary/records';
import { SafeMap, apply, getPrototypeOf, isObject } from '../../platform/builtins';
import { patch } from '../../platform/patch';
import { acquire, release } from '../../recorder/ordering';
import { isThreaded } from '../../recorder/threaded';
import { currentTurn, follow } from '../../recorder/turn';

const MOST_LOCK_NAMES = 1 << 16;
/** For each Web Lock, the turn of this thread in which it was last let go. */
const unlocked = new SafeMap<unknown, number>();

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
        args[args.length - 1] = (lock: unknown): unknown => {
          const done = (): void => {
            if (unlocked.size >= MOST_LOCK_NAMES) unlocked.clear();
            unlocked.set(args[0], currentTurn);
            if (isThreaded) release(Route.WebLock);
          };
          follow(unlocked.get(args[0]) ?? 0);
          if (isThreaded) acquire(Route.WebLock);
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
