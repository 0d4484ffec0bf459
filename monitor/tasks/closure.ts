import type { Budget } from '../budget';
import { Flag, Op } from '../events';
import { Edge, type History } from './history';

export function range(first: number, last: number): number[] {
  return Array.from({ length: Math.max(0, last - first + 1) }, (_, i) => first + i);
}

/** Which turns a turn needs, by Node's guarantees and by what it reads. There are too many turns for vector clocks. */
export class TurnClosure {
  private readonly followsClients: boolean;

  /**
   * `rivals` are the turns to be reordered, and `isFree` tells the reads that need no source. Without
   * `followsQueues`, it finds what a turn was waiting for, as opposed to what merely came before it.
   */
  constructor(
    private readonly history: History,
    private readonly budget: Budget,
    rivals: readonly number[],
    private readonly isFree: (read: number) => boolean,
    private readonly followsQueues: boolean = true,
  ) {
    // Requests are independent even when one client in this process sent them in turn.
    const requests = new Set(rivals.map((turn) => history.requestOf(turn)));
    this.followsClients = requests.has(0) || requests.size === 1;
  }

  /** Adds to `turns` all from `floor` on that `turn` needs to get as far as `upTo`. Fails on meeting `forbidden`. */
  close(turns: Set<number>, turn: number, upTo: number, floor: number, forbidden: number): boolean {
    const { history } = this;
    const { run } = history;
    const waiting = [turn];
    let isPossible = true;
    const need = (position: number): void => {
      const needed = run.threadOf(position);
      if (needed === forbidden) isPossible = false;
      if (needed === turn || needed < floor || turns.has(needed)) return;
      turns.add(needed);
      waiting.push(needed);
    };
    while (isPossible && waiting.length > 0) {
      const next = waiting.pop()!;
      const end = history.endOf(next);
      this.budget.spend(end - next + 1);
      for (let position = next; position <= end; position++) {
        const i = position & run.mask;
        const isWithin = next !== turn || position <= upTo;
        if (run.op[i] === Op.Follow) {
          const edge: Edge = run.lo[i];
          if (
            run.gate[i] >= floor &&
            (edge === Edge.WholeTurn ||
              (isWithin && (edge === Edge.Hard || (edge === Edge.Soft ? this.followsClients : this.followsQueues))))
          )
            need(run.gate[i]);
        } else if (
          isWithin &&
          run.op[i] === Op.Read &&
          run.earlier[i] >= floor &&
          !(run.flags[i] & Flag.Inert) &&
          !this.isFree(position)
        ) {
          history.forEachSource(position, floor, need);
        }
      }
    }
    return isPossible;
  }

  eventsOf(turns: readonly number[]): number[] {
    return turns.flatMap((turn) => range(turn, this.history.endOf(turn)));
  }
}
