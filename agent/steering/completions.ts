/** The timers and I/O completions that can be held back, which to the program is the same as their taking longer. */
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { apply, promiseThen } from '../platform/builtins';
import { interceptCallback, timerLength } from '../platform/node-internals';
import { patch } from '../platform/patch';
import { type Frame, currentCallSite, currentFrame } from '../recorder/frames';

export interface Completion {
  frame: Frame;
  callSite: number;
  /** For a timer, its length. */
  length?: number;
  deliver(): void;
}

/** Says whether it has taken the completion, and will deliver it later. */
export type Gate = (completion: Completion) => boolean;

/** Passes on a promise's outcome once the gate lets it through. */
export function gated(promise: Promise<unknown>, gate: (deliver: () => void) => boolean): Promise<unknown> {
  const pass =
    (settle: (outcome: unknown) => unknown) =>
    (outcome: unknown): unknown => {
      let deliver!: () => void;
      return gate(() => deliver())
        ? new Promise<void>((resolve) => (deliver = resolve)).then(() => settle(outcome))
        : settle(outcome);
    };
  return promiseThen(
    promise,
    pass((value) => value),
    pass((error) => {
      throw error;
    }),
  ) as Promise<unknown>;
}

export function gateResource(resource: object, type: string, gate: Gate): void {
  const [frame, callSite] = [currentFrame, currentCallSite];
  if (!frame) return;
  interceptCallback(resource, type, (deliver) => {
    if (!gate({ frame, callSite, length: type === 'Timeout' ? timerLength(resource) : undefined, deliver })) deliver();
  });
}

/** These settle from native code, with no callback to hold. */
export function gateFilePromises(gate: Gate): void {
  for (const name of Object.keys(fs.promises)) {
    patch(
      fs.promises,
      name,
      (native) =>
        function (...args: unknown[]) {
          const [frame, callSite] = [currentFrame, currentCallSite];
          const result = apply(native, this, args);
          return frame && result instanceof Promise
            ? gated(result, (deliver) => gate({ frame, callSite, deliver }))
            : result;
        },
    );
  }
  syncBuiltinESMExports();
}
