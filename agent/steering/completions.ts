/** The timers and I/O completions that can be held back, which to the program is the same as their taking longer. */
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import type { Socket } from 'node:net';
import { apply, promiseThen } from '../platform/builtins';
import { interceptCallback, timerLength } from '../platform/node-internals';
import { patch } from '../platform/patch';
import { type Frame, currentCallSite, currentFrame } from '../recorder/frames';

export interface Completion {
  frame: Frame;
  callSite: number;
  /** For a timer, its length. */
  length?: number;
  /** Other calls' answers may wait behind it, so a window must not hold it. */
  isShared?: boolean;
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

interface Line {
  /** The call whose answer comes next. */
  asker: Omit<Completion, 'deliver'> | undefined;
  /** While an answer is held, it and all that has come since. */
  held: unknown[][] | undefined;
}

const lines = new WeakMap<Socket, Line>();

function lineOf(socket: Socket, gate: Gate): Line {
  const line: Line = { asker: undefined, held: undefined };
  patch(
    socket,
    'push',
    (push) =>
      function (...args: unknown[]) {
        const { asker } = line;
        const deliver = (): void => {
          for (const each of line.held!) if (!socket.destroyed) apply(push, socket, each);
          line.held = undefined;
          // Node follows the end of a stream with an empty read, which ends it.
          socket.read(0);
        };
        line.asker = undefined;
        if (!line.held && asker && gate({ ...asker, isShared: true, deliver })) line.held = [];
        return line.held ? line.held.push(args) > 0 : apply(push, this, args);
      },
  );
  return line;
}

/** Whatever arrives behind a held answer waits too, as on a slow network. */
export function gateAnswer(socket: Socket, gate: Gate): void {
  if (!lines.has(socket)) lines.set(socket, lineOf(socket, gate));
  lines.get(socket)!.asker = { frame: currentFrame!, callSite: currentCallSite };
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
