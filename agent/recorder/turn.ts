/** The turn under way, which is one macrotask with the microtasks that it drains, and the turns that it has to follow. */
import { Tag } from '../../vocabulary/records';
import { Edge, TurnStart } from '../../vocabulary/tasks';
import { ring } from '../transport/ring';

export let currentTurn = 1;
export let currentTurnStart: TurnStart = TurnStart.Other;
/** The number of the HTTP request that the turn works for, or 0. */
export let currentRequest = 0;
/** Turns to follow if the program's own code is reached from here. */
export let pendingTurns: number[] | undefined;

/** The last turn that this one was said to follow, so that a repeat needs no record. */
let lastFollowed = 0;
let hasResumed = false;
const listeners: (() => void)[] = [];

export function beforeEachTurn(listener: () => void): void {
  listeners[listeners.length] = listener;
}

/** `site` and `frame` are the announced numbers of the call that asked for the turn, if there is one. */
export function beginTurn(start: TurnStart = TurnStart.Other, site: number = 0, frame: number = 0): void {
  for (let i = 0; i < listeners.length; i++) listeners[i]();
  ring.write(Tag.Turn, site, 3, frame, start);
  ring.publish();
  currentTurn = (currentTurn + 1) | 0;
  currentTurnStart = start;
  currentRequest = lastFollowed = 0;
}

/** A callback or a continuation begins, and with it a new synchronous stretch. */
export function beginStretch(pending: number[] | undefined): void {
  hasResumed = true;
  pendingTurns = pending;
}

/** True for the first access of each stretch. */
export function takeFirstOfStretch(): boolean {
  const isFirst = hasResumed;
  hasResumed = false;
  return isFirst;
}

/** Records that the current turn could not have got this far before `turn` had run. */
export function follow(turn: number, edge: Edge = Edge.Hard): void {
  if (turn === 0 || turn === currentTurn || (turn === lastFollowed && edge !== Edge.WholeTurn)) return;
  if (edge === Edge.Hard) lastFollowed = turn;
  ring.write(Tag.Edge, edge, 2, turn);
}

/** The monitor may have set the last edge aside as a driver's, so a repeat of it has to be recorded. */
export function followAfresh(): void {
  lastFollowed = 0;
}

/** Follows a stream's turns, after which this one stands for them all. */
export function followAll(turns: number[]): void {
  for (let i = 0; i < turns.length; i++) follow(turns[i]);
  turns.length = 1;
  turns[0] = currentTurn;
}

export function followPending(): void {
  if (pendingTurns) followAll(pendingTurns);
}

export function setPendingTurns(turns: number[] | undefined): void {
  pendingTurns = turns;
}

export function workFor(request: number): void {
  if (request === currentRequest) return;
  currentRequest = request;
  ring.write(Tag.Request, 0, 2, request);
}
