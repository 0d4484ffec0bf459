/** Which turns Node itself puts before a turn, whatever is read. There are too many turns for vector clocks. */
import { Flag } from '../../vocabulary/events';
import { Edge } from '../../vocabulary/tasks';
import type { Budget } from '../budget';
import type { History } from './history';
import { descendsFrom } from './lineage';

const MOST_LINEAGES = 4;

/** Requests are independent even when one client in this process sent them in turn. */
export function followsClients(history: History, turns: readonly number[]): boolean {
  const requests = turns.map((turn) => history.requestOf(turn));
  return requests.includes(0) || requests.every((request) => request === requests[0]);
}

/** The ancestors of one turn, found only as far back as they are asked for. */
export class Ancestors {
  private readonly found = new Set<number>();
  private unexplored: number[] = [];
  private newestUnexplored = 0;
  /** The turn's own edges that have not come into force yet, the earliest last. */
  private readonly ahead: number[];

  constructor(
    private readonly history: History,
    private readonly budget: Budget,
    private readonly turn: number,
    private readonly includesClients: boolean,
    private readonly skipsDrivers: boolean = false,
  ) {
    this.ahead = history.edgesOf(turn);
    for (const edge of this.ahead) if (history.kindOfEdge(edge) === Edge.WholeTurn) this.take(edge);
  }

  /** Whether `earlier` has to run before this turn can get as far as `upTo`, which must not go down between calls. */
  include(earlier: number, upTo: number): boolean {
    const { ahead, history } = this;
    while (ahead.length > 0 && ahead.at(-1)! <= upTo) this.take(ahead.pop()!);
    if (earlier === this.turn || this.found.has(earlier)) return true;
    if (this.newestUnexplored <= earlier) return false;
    if (this.isInLineage(earlier)) return true;
    const waiting = this.unexplored;
    const older: number[] = [];
    while (waiting.length > 0) {
      const next = waiting.pop()!;
      this.budget.spend(1);
      if (next <= earlier) older.push(next);
      else for (let edge = history.lastEdgeOf(next); edge !== 0; edge = history.edgeBefore(edge)) this.take(edge);
    }
    this.unexplored = older;
    this.newestUnexplored = earlier;
    return this.found.has(earlier);
  }

  /** A short cut, which can say only yes. The tree knows nothing of drivers. */
  private isInLineage(earlier: number): boolean {
    const { history, unexplored } = this;
    if ((this.skipsDrivers && history.hasDriverEvents) || earlier < history.run.horizon) return false;
    for (let i = unexplored.length - 1; i >= 0 && i >= unexplored.length - MOST_LINEAGES; i--)
      if (unexplored[i] > earlier && descendsFrom(history.run, unexplored[i], earlier)) return true;
    return false;
  }

  private take(edge: number): void {
    const turn = this.history.turnBefore(edge);
    if (this.found.has(turn) || (!this.includesClients && this.history.kindOfEdge(edge) === Edge.Soft)) return;
    if (this.history.kindOfEdge(edge) === Edge.Seen || (this.skipsDrivers && this.history.run.has(edge, Flag.Driver)))
      return;
    this.found.add(turn);
    this.unexplored.push(turn);
    this.newestUnexplored = Math.max(this.newestUnexplored, turn);
  }
}
