/** The orderings that streams and sockets keep inside Node, where nothing is instrumented, and the start of each HTTP request. */
import { subscribe } from 'node:diagnostics_channel';
import type { IncomingMessage } from 'node:http';
import { Server, Socket } from 'node:net';
import { Duplex, Readable, Writable } from 'node:stream';
import { Edge } from '../../../vocabulary/tasks';
import { SafeMap, SafeWeakMap, apply, getPrototypeOf, getterOf, hasOwn, isObject } from '../../platform/builtins';
import { interceptWriteCompletion } from '../../platform/node-internals';
import { type AnyFunction, patch } from '../../platform/patch';
import { currentFrame, resume } from '../../recorder/frames';
import { steering } from '../../recorder/steering';
import {
  currentRequest,
  currentTurn,
  follow,
  followAll,
  pendingTurns,
  setPendingTurns,
  workFor,
} from '../../recorder/turn';
import { ring } from '../../transport/ring';
import { noteClosing, noteQuestion } from './turns';

interface Flow {
  /** The turns that have moved the stream on and that nothing has followed yet, and the request that it belongs to. */
  turns: number[];
  request: number;
  isWatched: boolean;
  lastSend: number;
  /** The last turn in which it was given data or its end, or passed one of them on. */
  lastDelivery: number;
  isEnded: boolean;
  /** Names a socket's two ends, this one first. */
  ends: [string, string] | undefined;
}

const MOST_TURNS = 16;
const LONGEST_REQUEST_TEXT = 200;
const MOST_WIRES = 1 << 16;
const flows = new SafeWeakMap<object, Flow>();
/** For each socket end, the last turn that wrote to it. */
const wires = new SafeMap<string, number>();
let requests = 0;

function flowOf(stream: object): Flow {
  let flow = flows.get(stream);
  if (!flow)
    flows.set(
      stream,
      (flow = {
        turns: [],
        request: 0,
        isWatched: false,
        lastSend: 0,
        lastDelivery: 0,
        isEnded: false,
        ends: undefined,
      }),
    );
  return flow;
}

function join(flow: Flow): Flow {
  const { turns } = flow;
  // The first is the last that was followed; of the rest, the newest matter most.
  if (turns[turns.length - 1] !== currentTurn && turns.push(currentTurn) > MOST_TURNS) turns.splice(1, 1);
  if (flow.request !== 0 && currentRequest === 0) workFor(flow.request);
  return flow;
}

const readableLength = getterOf<number>(Readable.prototype, 'readableLength');

/** `read` may be called on any object, and then fails in its own way. */
function bufferedIn(stream: object): number {
  return hasOwn(stream, '_readableState') ? readableLength(stream) : 0;
}

function noteDelivery(stream: object, isPush: boolean, chunk: unknown): void {
  const flow = flowOf(stream);
  flow.isEnded ||= isPush && chunk === null;
  if (isPush || flow.isEnded || bufferedIn(stream) > 0) flow.lastDelivery = currentTurn;
}

function advance(stream: object): void {
  followAll(join(flowOf(stream)).turns);
}

/** Every task writes to a log, so a write follows the earlier ones only if it goes on to run the program's own code. */
function lazily(stream: unknown, native: AnyFunction, self: unknown, args: unknown[]): unknown {
  if (!isObject(stream)) return apply(native, self, args);
  const outer = pendingTurns;
  const { turns } = join(flowOf(stream));
  setPendingTurns(outer && outer !== turns ? [...outer.slice(-MOST_TURNS), ...turns] : turns);
  try {
    return apply(native, self, args);
  } finally {
    setPendingTurns(outer);
  }
}

/** Reading the ports makes the socket remember them, so they are asked of its handle. */
function endsOf(socket: Socket): [string, string] {
  const flow = flowOf(socket);
  if (flow.ends) return flow.ends;
  const handle = (socket as { _handle?: Record<string, ((out: { port?: number }) => number) | undefined> })._handle;
  const [near, far] = ['getsockname', 'getpeername'].map((name) => {
    const address: { port?: number } = {};
    handle?.[name]?.(address);
    return address.port;
  });
  if (far === undefined) return ['', ''];
  return (flow.ends = [`${near}>${far}`, `${far}>${near}`]);
}

function sent(socket: Socket): void {
  const flow = flowOf(socket);
  if (flow.lastSend === currentTurn) return;
  flow.lastSend = currentTurn;
  if (wires.size >= MOST_WIRES) wires.clear();
  wires.set(endsOf(socket)[0], currentTurn);
  const { server, _handle: handle } = socket as { server?: unknown; _handle?: unknown };
  if (!steering || !currentFrame || server) return;
  noteQuestion(handle);
  steering.onSend(socket);
}

/** What arrives may be the answer to what this process sent, from either end. */
function received(socket: Socket): void {
  follow(flowOf(socket).lastSend, Edge.Soft);
  follow(wires.get(endsOf(socket)[1]) ?? 0, Edge.Soft);
}

function patchWritable(prototype: object): void {
  patch(
    prototype,
    'write',
    (write) =>
      function (...args: unknown[]) {
        if (this instanceof Socket || !isObject(this)) return apply(write, this, args);
        if (!flowOf(this).isWatched)
          interceptWriteCompletion(this, (onwrite, self, given) => lazily(this, onwrite, self, given));
        flowOf(this).isWatched = true;
        return lazily(this, write, this, args);
      },
  );
  patch(
    prototype,
    'end',
    (end) =>
      function (...args: unknown[]) {
        if (this instanceof Socket) sent(this);
        return lazily(this, end, this, args);
      },
  );
}

/** Had a stream been destroyed earlier, the data that it has delivered would not have come at all. */
function patchDestroying(prototype: object): void {
  patch(
    prototype,
    'destroy',
    (destroy) =>
      function (...args: unknown[]) {
        if (isObject(this)) follow(flowOf(this).lastDelivery, Edge.WholeTurn);
        // A TLS handle closes through the plain one beneath it.
        const handle = this instanceof Socket ? (this as { _handle?: { _parent?: unknown } })._handle : undefined;
        noteClosing(handle);
        noteClosing(handle?._parent);
        return apply(destroy, this, args);
      },
  );
}

export function trackStreams(showsStrings: boolean): void {
  for (const { prototype } of [Readable, Writable, Duplex])
    if (hasOwn(prototype, 'destroy')) patchDestroying(prototype);
  for (const name of ['push', 'read']) {
    patch(
      Readable.prototype,
      name,
      (native) =>
        function (...args: unknown[]) {
          if (isObject(this)) noteDelivery(this, name === 'push', args[0]);
          if (pendingTurns || !isObject(this)) return lazily(this, native, this, args);
          advance(this);
          if (name === 'push' && this instanceof Socket) received(this);
          return apply(native, this, args);
        },
    );
  }
  patchWritable(Writable.prototype);
  patchWritable(Duplex.prototype);
  for (const name of ['_write', '_writev']) {
    patch(
      Socket.prototype,
      name,
      (write) =>
        function (...args: unknown[]) {
          if ((this as { _isStdio?: boolean })._isStdio !== true) sent(this);
          return apply(write, this, args);
        },
    );
  }
  const beginRequest = (request: object, describe: () => string): void => {
    workFor(++requests);
    resume(undefined, 0);
    Object.assign(flowOf(request), { turns: [currentTurn], request: requests });
    if (showsStrings) ring.note({ note: 'request', number: requests, text: describe().slice(0, LONGEST_REQUEST_TEXT) });
  };
  subscribe('http.server.request.start', (message) => {
    const { request, socket } = message as { request: IncomingMessage; socket: Socket };
    beginRequest(request, () => `${request.method} ${request.url}`);
    received(socket);
  });
  // Not every release has a channel for HTTP/2, and its module is slow to load.
  patch(
    Server.prototype,
    'emit',
    () =>
      function (...args: unknown[]) {
        const [event, stream, headers] = args as [string, object, Record<string, string> | undefined];
        if (event === 'stream' && stream instanceof Duplex && headers?.[':method'])
          beginRequest(stream, () => `${headers[':method']} ${headers[':path']}`);
        return apply((getPrototypeOf(Server.prototype) as Server).emit, this, args);
      },
  );
  subscribe('http.client.response.finish', (message) => {
    const { request, response } = message as { request: { socket: Socket | null }; response: IncomingMessage };
    if (request.socket) received(request.socket);
    advance(response);
  });
}
