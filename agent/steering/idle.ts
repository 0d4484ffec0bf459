/** Ends the holds as soon as nothing else can happen, which is when the event loop has run out of work. */
import { apply } from '../platform/builtins';
import { patch } from '../platform/patch';

const TIMERS_BETWEEN_SWEEPS = 1024;
/** For each hold under way, its timer and what lets it go. */
const holds = new Map<NodeJS.Timeout, () => void>();
/** The program's timers. One that does not keep the loop alive would still fire during a slow read. */
const timers = new Set<{ _destroyed?: boolean }>();

function sweep(): void {
  for (const timer of timers) if (timer._destroyed) timers.delete(timer);
}

export function noteTimer(timer: object): void {
  if (timers.add(timer).size % TIMERS_BETWEEN_SWEEPS === 0) sweep();
}

export function releaseWhenIdle(timer: NodeJS.Timeout, release: () => void): void {
  holds.set(timer.unref(), release);
}

export function forgetHold(timer: NodeJS.Timeout): void {
  holds.delete(timer);
}

/** The program is still waiting for what is held, so it must not hear that the loop is empty. */
export function watchForIdleLoop(): void {
  patch(
    process,
    'emit',
    (emit) =>
      function (...args: unknown[]) {
        if (args[0] !== 'beforeExit' || holds.size === 0) return apply(emit, this, args);
        sweep();
        const [timer, release] = [...holds][0];
        if (timers.size > 0) timer.ref();
        else release();
        // With nothing to deliver, the loop has to go round once more to end in the usual way.
        setImmediate(() => {});
        return false;
      },
  );
}
