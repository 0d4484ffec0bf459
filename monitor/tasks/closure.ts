import { Flag, Op } from '../../vocabulary/events';
import { Edge } from '../../vocabulary/tasks';
import type { Budget } from '../budget';
import type { History } from './history';
import { followsClients } from './order';

export function range(first: number, last: number): number[] {
  const positions: number[] = [];
  for (let position = first; position <= last; position++) positions.push(position);
  return positions;
}

/** Which turns a turn needs, by Node's guarantees and by what it reads. */
export class TurnClosure {
  /** After a failure: the read or the edge that needs the forbidden turn. */
  blocker = 0;
  private readonly followsClients: boolean;

  /** `rivals` are the turns to be reordered, and `isFree` tells the reads that need no source. */
  constructor(
    private readonly history: History,
    private readonly budget: Budget,
    rivals: readonly number[],
    private readonly isFree: (read: number) => boolean,
    private readonly ignores?: (edge: number) => boolean,
  ) {
    this.followsClients = followsClients(history, rivals);
  }

  /** Adds to `turns` all from `floor` on that `turn` needs to get as far as `upTo`. Fails on meeting `forbidden`. */
  close(turns: Set<number>, turn: number, upTo: number, floor: number, forbidden: number): boolean {
    const { history, budget } = this;
    const { run } = history;
    const waiting = [turn];
    let position = 0;
    this.blocker = 0;
    const need = (event: number): boolean => {
      const needed = run.threadOf(event);
      budget.spend(1);
      if (needed === forbidden) this.blocker = position;
      else if (needed !== turn && needed >= floor && !turns.has(needed)) {
        waiting.push(needed);
        turns.add(needed);
      }
      return this.blocker === 0;
    };
    while (this.blocker === 0 && waiting.length > 0) {
      const next = waiting.pop()!;
      const end = history.endOf(next);
      budget.spend(end - next + 1);
      for (position = next; position <= end && this.blocker === 0; position++) {
        const isWithin = next !== turn || position <= upTo;
        if (run.opOf(position) === Op.Follow) {
          if (
            history.turnBefore(position) >= floor &&
            this.binds(history.kindOfEdge(position), isWithin) &&
            !this.ignores?.(position)
          )
            need(history.turnBefore(position));
        } else if (isWithin && this.isBoundRead(position, floor)) {
          history.forEachSource(position, floor, need);
        }
      }
    }
    return this.blocker === 0;
  }

  eventsOf(turns: readonly number[]): number[] {
    return turns.flatMap((turn) => range(turn, this.history.endOf(turn)));
  }

  private binds(edge: Edge, isWithin: boolean): boolean {
    return edge === Edge.WholeTurn || (isWithin && (edge !== Edge.Soft || this.followsClients));
  }

  private isBoundRead(position: number, floor: number): boolean {
    const { run } = this.history;
    return (
      run.opOf(position) === Op.Read &&
      this.history.sourceOf(position) >= floor &&
      !run.has(position, Flag.Inert) &&
      !this.isFree(position)
    );
  }
}
