/**
 * Builds the witness in which a turn gets inside a window: what the opening and the intruder need, the
 * intruder's turn, then what the closing needs, and the closing turn. The common consistency rules judge it.
 */
import type { Budget } from '../budget';
import { findSourceConflict } from '../consistency';
import { Flag, Op } from '../events';
import type { Schedule } from '../witness';
import { Edge, type History } from './history';
import { type Window, isCheck, isKin } from './windows';

export class Reordering {
  private readonly openingTurn: number;
  private readonly closingTurn: number;
  private readonly intruderTurn: number;
  private readonly start: number;
  private readonly followsClients: boolean;

  constructor(private readonly history: History, private readonly window: Window, private readonly intruder: number, private readonly budget: Budget) {
    const { run } = history;
    this.openingTurn = run.threadOf(window.opening);
    this.closingTurn = run.threadOf(window.closing);
    this.intruderTurn = run.threadOf(intruder);
    this.start = Math.min(this.openingTurn, this.intruderTurn);
    // Two requests are independent even when one client in this process sent them in turn.
    const requests = [this.closingTurn, this.intruderTurn].map((turn) => history.requestOf(turn));
    this.followsClients = requests.includes(0) || requests[0] === requests[1];
  }

  get isObserved(): boolean {
    return this.window.opening < this.intruder && this.intruder < this.window.closing;
  }

  /** The turns from the opening's to the closing's that the closing needs. */
  wayToClosing(): number[] {
    const turns = new Set([this.openingTurn]);
    this.close(turns, this.closingTurn, this.window.closing, this.openingTurn, 0);
    return [...turns, this.closingTurn];
  }

  build(): Schedule | undefined {
    const { history, window, intruder, openingTurn, closingTurn, intruderTurn, start } = this;
    if (start < history.run.horizon || intruderTurn === openingTurn || intruderTurn === closingTurn) return undefined;
    // Most pairs are ordered, and only the turns after the closing can show that.
    if (intruderTurn > closingTurn && !this.close(new Set(), intruderTurn, intruder, closingTurn, closingTurn)) return undefined;
    const first = new Set([openingTurn]);
    if (!this.close(first, openingTurn, history.endOf(openingTurn), start, intruderTurn) || !this.close(first, intruderTurn, intruder, start, closingTurn)) return undefined;
    const all = new Set(first);
    if (!this.close(all, closingTurn, window.closing, start, intruderTurn)) return undefined;
    if (this.isObserved) return { start, order: this.eventsOf([...all, intruderTurn].sort((a, b) => a - b)).concat(range(closingTurn, window.closing)) };

    const exact = this.eventsOf([...first].sort((a, b) => a - b)).concat(range(intruderTurn, intruder));
    const rest = this.eventsOf([...all].filter((turn) => !first.has(turn)).sort((a, b) => a - b)).concat(range(closingTurn, window.closing));
    const late = new Set(rest);
    const isFree = (position: number): boolean => {
      if (position >= intruder && position <= history.endOf(intruderTurn)) return true;
      return this.isTargetRead(position) || (late.has(position) && !this.steersClosing(position));
    };
    const order = exact.concat(range(intruder + 1, history.endOf(intruderTurn)), rest);
    return findSourceConflict(history.run, { start, order }, isFree, this.budget) ? undefined : { start, order };
  }

  /** A read of the target that the interleaving is expected to change. */
  private isTargetRead(position: number): boolean {
    const { history, window, intruder } = this;
    const { run } = history;
    if (position === intruder || position === window.closing) return true;
    if (!run.overlap(position, window.opening)) return false;
    const turn = run.threadOf(position);
    if (turn === this.intruderTurn) return !isCheck(history, position) || (run.opOf(intruder) === Op.Read && history.siteUnder(position, window.owner) === undefined && this.isSameCall(position));
    return history.siteUnder(position, window.owner) !== undefined && (turn !== this.openingTurn || !isCheck(history, position));
  }

  /** Reads just before a second opening, such as `list.length` before `list[0]`, are part of it. */
  private isSameCall(position: number): boolean {
    const { history } = this;
    let owner: unknown;
    history.forEachLevel(this.intruder, (call, site) => (owner = site === this.window.openingSite ? call : owner));
    return owner !== undefined && history.siteUnder(position, owner as Window['owner']) !== undefined;
  }

  private steersClosing(position: number): boolean {
    const { history, window } = this;
    const isInsideClosing = history.siteUnder(position, window.owner) === window.closingSite && !isKin(history.siteOf(position), window.closingSite);
    return !isInsideClosing && isCheck(history, position);
  }

  /** Adds to `turns` all from `floor` on that `turn` needs to get as far as `upTo`. Fails on meeting `forbidden`. */
  private close(turns: Set<number>, turn: number, upTo: number, floor: number, forbidden: number): boolean {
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
          if (run.gate[i] >= floor && (edge === Edge.WholeTurn || (isWithin && (edge === Edge.Hard || this.followsClients)))) need(run.gate[i]);
        } else if (isWithin && run.op[i] === Op.Read && run.earlier[i] >= floor && !(run.flags[i] & Flag.Inert) && !this.isTargetRead(position)) {
          history.forEachSource(position, floor, need);
        }
      }
    }
    return isPossible;
  }

  private eventsOf(turns: readonly number[]): number[] {
    return turns.flatMap((turn) => range(turn, this.history.endOf(turn)));
  }
}

export function range(first: number, last: number): number[] {
  return Array.from({ length: Math.max(0, last - first + 1) }, (_, i) => first + i);
}
