/**
 * A read that is made while a write is under way may wait for the write's connection, and so be sent only after its
 * answer. That is no lock: the two calls overlapped, and with one more connection the read could have come first.
 */
import type { Budget } from '../budget';
import { range } from '../tasks/closure';
import type { History } from '../tasks/history';
import { Ancestors } from '../tasks/order';
import type { Schedule } from '../witness';
import { type StoreCall, isWrite } from './access';

export function waitedForConnection(history: History, budget: Budget, write: StoreCall, read: StoreCall): boolean {
  const { askedTurn } = read;
  const isHandedOn = read.turn === write.answerTurn && read.store === write.store && read.store !== 'files';
  if (!isHandedOn || askedTurn < history.run.horizon || read.accesses.some((each) => isWrite(each) || each.locks))
    return false;
  return !new Ancestors(history, budget, askedTurn, true, true).include(write.turn, history.endOf(askedTurn));
}

/** The run, with the read sent just before the write's turn. */
export function withAnotherConnection(history: History, write: StoreCall, read: StoreCall): Schedule {
  const asking = read.askedTurn > write.turn ? range(read.askedTurn, history.endOf(read.askedTurn)) : [];
  return { start: write.turn, order: [...asking, read.position, ...range(write.turn, write.position)] };
}
