/**
 * Messages order threads. Ours travel in an envelope that names their send, and is taken off before the
 * program sees them. Node's own ports get none, since the far end may not be ours to unwrap.
 */
import { types } from 'node:util';
import threads, { BroadcastChannel, MessagePort } from 'node:worker_threads';
import { Route } from '../../../vocabulary/records';
import { Edge } from '../../../vocabulary/tasks';
import { SafeWeakMap, apply, construct, hasOwn, isArray, isObject, uncurry } from '../../platform/builtins';
import { isMuted } from '../../platform/muting';
import { interceptPortEvents, isHousekeeping } from '../../platform/node-internals';
import { type AnyFunction, patch, patchConstructor } from '../../platform/patch';
import { acquire, recordReceive, recordSend, release } from '../../recorder/ordering';
import { isThreaded } from '../../recorder/threaded';
import { currentTurn, follow } from '../../recorder/turn';
import { ring } from '../../transport/ring';

const SEAL = 'slice-agent:envelope';
const valuesOfSet = uncurry(Set.prototype.values);

interface Envelope {
  [SEAL]: [thread: number, message: number];
  payload: unknown;
  ports: unknown[];
}

/** Both ends of each channel that the program made in this thread. */
const peers = new SafeWeakMap<object, object>();
/** Ports whose other end is, or may be, in another thread with an agent. */
const crossing = new SafeWeakMap<object, true>();
/** Above 0 while Node passes on a message that already has its envelope. */
let forwarding = 0;
let lastPostingTurn = 0;

export function markCrossing(ports: readonly unknown[]): void {
  for (const port of ports) if (isObject(port)) crossing.set(port, true);
}

/** The program's ports among what it transfers. Earlier messages need no envelope: the transfer itself orders them. */
export function departingPorts(transfer: unknown): unknown[] {
  const given =
    isArray(transfer) || types.isSet(transfer)
      ? transfer
      : isObject(transfer) && Object.getOwnPropertyDescriptor(transfer, 'transfer')?.value;
  const list = types.isSet(given) ? [...valuesOfSet(given)] : given;
  const ports = isArray(list) ? list.filter((port) => isObject(port) && (peers.has(port) || crossing.has(port))) : [];
  markCrossing(ports.map((port) => peers.get(port)));
  return ports;
}

export function postInEnvelope(post: AnyFunction, self: unknown, args: unknown[]): unknown {
  if (args.length === 0) return apply(post, self, args);
  args[0] = {
    [SEAL]: [ring.thread, recordSend()],
    payload: args[0],
    ports: departingPorts(args[1]),
  } satisfies Envelope;
  forwarding++;
  try {
    return apply(post, self, args);
  } finally {
    forwarding--;
  }
}

function isEnvelope(message: unknown): message is Envelope {
  return isObject(message) && hasOwn(message, SEAL);
}

function open(message: unknown): unknown {
  if (!isEnvelope(message)) return message;
  const {
    [SEAL]: [thread, number],
    payload,
    ports,
  } = message;
  recordReceive(thread, number);
  markCrossing(ports);
  return payload;
}

function watchChannels(): void {
  patchConstructor(threads, 'MessageChannel', (native, args, newTarget) => {
    const channel = construct(native, args, newTarget) as InstanceType<typeof threads.MessageChannel>;
    peers.set(channel.port1, channel.port2).set(channel.port2, channel.port1);
    return channel;
  });
  const descriptor = Object.getOwnPropertyDescriptor(globalThis, 'MessageChannel');
  if (descriptor)
    Object.defineProperty(globalThis, 'MessageChannel', {
      value: threads.MessageChannel,
      writable: true,
      configurable: true,
      enumerable: descriptor.enumerable,
    });
}

export function patchMessages(): void {
  watchChannels();
  interceptPortEvents((port, payload, type) => {
    if (type === 'close' && crossing.has(port)) acquire(Route.PortClosed);
    // Only a port's own messages can be envelopes, and these are plain clones.
    if (type !== 'message') return payload;
    // It may be the answer to any message that this thread has sent.
    follow(lastPostingTurn, Edge.Soft);
    if (!isThreaded) return payload;
    // Node's own ports carry a worker's input and the chunks of a transferred stream.
    if (!isEnvelope(payload) && !peers.has(port) && !crossing.has(port) && !isHousekeeping(payload))
      acquire(Route.Internal);
    return open(payload);
  });
  patch(
    MessagePort.prototype,
    'postMessage',
    (post) =>
      function (...args: unknown[]) {
        lastPostingTurn = currentTurn;
        if (forwarding > 0 || !isThreaded || isMuted()) return apply(post, this, args);
        if (crossing.has(this)) return postInEnvelope(post, this, args);
        if (peers.has(this)) markCrossing(departingPorts(args[1]));
        else release(Route.Internal);
        return apply(post, this, args);
      },
  );
  patch(
    MessagePort.prototype,
    'close',
    (close) =>
      function (...args: unknown[]) {
        if (crossing.has(this)) release(Route.PortClosed);
        return apply(close, this, args);
      },
  );
  patch(
    BroadcastChannel.prototype,
    'postMessage',
    (post) =>
      function (...args: unknown[]) {
        return isThreaded ? postInEnvelope(post, this, args) : apply(post, this, args);
      },
  );
  patch(
    threads,
    'receiveMessageOnPort',
    (receive) =>
      function (...args: unknown[]) {
        const entry = apply(receive, this, args) as { message: unknown } | undefined;
        if (entry) entry.message = open(entry.message);
        return entry;
      },
  );
}
