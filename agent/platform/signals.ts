/**
 * Writes the report when a signal, or `execve`, is about to end the process. A signal handler only runs from the
 * event loop, and would make a blocked program impossible to stop; so one is set only while the loop is known to turn.
 */
import childProcess from 'node:child_process';
import { existsSync } from 'node:fs';
import { constants } from 'node:os';
import { apply } from './builtins';
import { watchSignalUnseen } from './node-internals';
import { patch } from './patch';
import { isEmittedByNode } from './stack';

const { kill, pid } = process;

/** Those that end a process quietly. nodemon restarts a program with the last. */
const SIGNALS = process.platform === 'win32' ? ['SIGINT', 'SIGTERM'] : ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGUSR2'];

let isArmed = false;
let isEnabled = false;
let isChanging = false;

function setArmed(armed: boolean): void {
  isArmed = armed;
  isChanging = true;
  for (let i = 0; i < SIGNALS.length; i++)
    if (process.listenerCount(SIGNALS[i]) === 0) watchSignalUnseen(SIGNALS[i], armed);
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
    SIGNALS.includes(signal as string) && process.listenerCount(signal as string) === 0;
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
        if (isArmed && args[0] === 'beforeExit' && isEmittedByNode() && (hasPolled = !hasPolled))
          return void setImmediate(() => {});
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
        const signal = SIGNALS.find((name) => constants.signals[name as 'SIGINT'] === args[1]) ?? args[1] ?? 'SIGTERM';
        if (Number(args[0]) === pid && isFatal(signal)) die();
        return apply(native, this, args);
      },
  );
  patch(
    process,
    'execve',
    (native) =>
      function (...args: unknown[]) {
        if (typeof args[0] === 'string' && existsSync(args[0])) die();
        return apply(native, this, args);
      },
  );
  patchBlockingCalls();
}
