/** Orderings that newer releases of Node add: direct thread messages and Web Locks. */
import threads from 'node:worker_threads';
import { Route } from '../../monitor/recording/format';
import { SafeMap, apply, getPrototypeOf, isObject } from '../builtins';
import { patch } from '../patch';
import { acquire, release } from '../recording/ordering';
import { state } from '../recording/recorder';
import { follow, loop } from '../tasks/turns';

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
            unlocked.set(args[0], state.turn);
            if (state.isThreaded) release(Route.WebLock);
          };
          follow(unlocked.get(args[0]) ?? 0);
          if (state.isThreaded) acquire(Route.WebLock);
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
