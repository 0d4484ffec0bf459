/**
 * Writes the report when SIGINT or SIGTERM is about to end the process. A signal handler only runs from the
 * event loop, and would make a blocked program impossible to stop; so one is set only while the loop is known to turn.
 */
import childProcess from 'node:child_process';
import { constants } from 'node:os';
import { apply } from './builtins';
import { watchSignalUnseen } from './node-internals';
import { patch } from './patch';

const { kill, pid } = process;
const { queueMicrotask, setImmediate } = globalThis;

let isArmed = false;
let isEnabled = false;
let isChanging = false;

function setArmed(armed: boolean): void {
  isArmed = armed;
  isChanging = true;
  if (process.listenerCount('SIGINT') === 0) watchSignalUnseen('SIGINT', armed);
  if (process.listenerCount('SIGTERM') === 0) watchSignalUnseen('SIGTERM', armed);
  isChanging = false;
}

export function armSignals(): void {
  if (isEnabled && !isArmed) setArmed(true);
}

/** From a blocking call to the end of the synchronous code around it, a signal ends the process at once, as it would have. */
export function whileBlocked<Result>(block: () => Result): Result {
  if (isArmed) {
    setArmed(false);
    queueMicrotask(armSignals);
  }
  return block();
}

function patchBlockingCalls(): void {
  for (const name of ['spawnSync', 'execSync', 'execFileSync']) {
    patch(
      childProcess,
      name,
      (native) =>
        function (...args: unknown[]) {
          return whileBlocked(() => apply(native, this, args));
        },
    );
  }
}

export function reportOnSignals(finish: () => void): void {
  isEnabled = true;
  let hasPolled = false;
  const isFatal = (signal: unknown): boolean =>
    (signal === 'SIGINT' || signal === 'SIGTERM') && process.listenerCount(signal) === 0;
  const die = (): void => {
    finish();
    setArmed(false);
    isEnabled = false;
  };
  patch(
    process,
    'emit',
    (emit) =>
      function (...args: unknown[]) {
        // Only a real signal comes with its number.
        if (isArmed && typeof args[2] === 'number' && isFatal(args[0])) {
          die();
          return apply(kill, process, [pid, args[0]]);
        }
        // A signal that came during the last turn is only seen if the loop goes round once more.
        if (isArmed && args[0] === 'beforeExit' && (hasPolled = !hasPolled)) return void setImmediate(() => {});
        const result = apply(emit, this, args);
        if (isArmed && !isChanging && args[0] === 'removeListener' && isFatal(args[1])) setArmed(true);
        return result;
      },
  );
  // A program that has cleaned up often raises the signal again, and expects to die on the state.
  patch(
    process,
    'kill',
    (native) =>
      function (...args: unknown[]) {
        const signal =
          args[1] === constants.signals.SIGINT
            ? 'SIGINT'
            : args[1] === constants.signals.SIGTERM
              ? 'SIGTERM'
              : (args[1] ?? 'SIGTERM');
        if (Number(args[0]) === pid && isFatal(signal)) die();
        return apply(native, this, args);
      },
  );
  patchBlockingCalls();
}
