/**
 * Builds the witness in which a turn gets inside a window: what the opening and the intruder need, the
 * intruder's turn, then what the closing needs, and the closing turn. The common consistency rules judge it.
 */
import type { Budget } from '../budget';
import { readsTheSame } from '../consistency';
import { Flag, Op } from '../events';
import { SiteFlag } from '../sites';
import type { Schedule } from '../witness';
import { TurnClosure, range } from './closure';
import type { Call, History } from './history';
import { type Window, isCheck, isKin } from './windows';

export class Reordering {
  private readonly openingTurn: number;
  private readonly closingTurn: number;
  private readonly intruderTurn: number;
  private readonly start: number;
  private readonly closure: TurnClosure;

  constructor(
    private readonly history: History,
    private readonly window: Window,
    private readonly intruder: number,
    private readonly budget: Budget,
  ) {
    const { run } = history;
    this.openingTurn = run.threadOf(window.opening);
    this.closingTurn = run.threadOf(window.closing);
    this.intruderTurn = run.threadOf(intruder);
    this.start = Math.min(this.openingTurn, this.intruderTurn);
    this.closure = new TurnClosure(
      history,
      budget,
      [this.closingTurn, this.intruderTurn],
      (read) => this.isTargetRead(read),
      !this.isObserved,
    );
  }

  get isObserved(): boolean {
    return this.window.opening < this.intruder && this.intruder < this.window.closing;
  }

  /** The turns from the opening's to the closing's that the closing needs. */
  wayToClosing(): number[] {
    const turns = new Set([this.openingTurn]);
    this.closure.close(turns, this.closingTurn, this.window.closing, this.openingTurn, 0);
    return [...turns, this.closingTurn];
  }

  build(): Schedule | undefined {
    const { history, window, intruder, openingTurn, closingTurn, intruderTurn, start } = this;
    if (start < history.run.horizon) return undefined;
    const asObserved = (): Schedule => {
      this.budget.spend(window.closing - start);
      return { start, order: range(start, window.closing) };
    };
    if (this.isLostAlready) return asObserved();
    if (intruderTurn === openingTurn || intruderTurn === closingTurn) return undefined;
    // Most pairs are ordered, and only the turns after the closing can show that.
    if (intruderTurn > closingTurn && !this.closure.close(new Set(), intruderTurn, intruder, closingTurn, closingTurn))
      return undefined;
    const first = new Set([openingTurn]);
    if (
      !this.closure.close(first, openingTurn, history.endOf(openingTurn), start, intruderTurn) ||
      !this.closure.close(first, intruderTurn, intruder, start, closingTurn)
    )
      return undefined;
    if (!this.addLaterChecks(first)) return undefined;
    const all = new Set(first);
    if (!this.closure.close(all, closingTurn, window.closing, start, intruderTurn)) return undefined;
    if (this.isObserved) return asObserved();

    const exact = this.closure.eventsOf([...first].sort((a, b) => a - b)).concat(range(intruderTurn, intruder));
    const rest = this.closure
      .eventsOf([...all].filter((turn) => !first.has(turn)).sort((a, b) => a - b))
      .concat(range(closingTurn, window.closing));
    const late = new Set(rest);
    const isFree = (position: number): boolean => {
      if (position >= intruder && position <= history.endOf(intruderTurn)) return true;
      return this.isTargetRead(position) || (late.has(position) && !this.steersClosing(position));
    };
    const order = exact.concat(range(intruder + 1, history.endOf(intruderTurn)), rest);
    return readsTheSame(history.run, { start, order }, isFree, this.budget) ? { start, order } : undefined;
  }

  /** Two calls of one function have both read and then both written: the update was lost in this very run, whatever ordered the writes. */
  private get isLostAlready(): boolean {
    const { history, window, intruder } = this;
    const isPeer = history.siteOf(intruder) === history.siteOf(window.closing);
    return (
      this.isObserved &&
      window.kind === 'update' &&
      isPeer &&
      (window.byValue || !history.run.has(window.closing, Flag.Unchanged))
    );
  }

  /** What a writer goes on to check has to read the same too. A debouncer checks its timer, and may call the closing off. */
  private addLaterChecks(first: Set<number>): boolean {
    const { history, window, intruder, intruderTurn, closingTurn, start } = this;
    const { run } = history;
    let call: Call | undefined;
    history.forEachLevel(intruder, (level) => (call ??= level));
    if (!call || run.opOf(intruder) !== Op.Write || intruder < closingTurn) return true;
    return range(intruder + 1, history.endOf(intruderTurn)).every((read) => {
      const source = run.earlier[read & run.mask];
      if (run.opOf(read) !== Op.Read || source < closingTurn || source >= intruderTurn || run.has(source, Flag.Inert))
        return true;
      if (
        !isKin(history.siteOf(read), window.closingSite) ||
        !isCheck(history, read) ||
        history.siteUnder(read, call!) === undefined
      )
        return true;
      const turn = run.threadOf(source);
      return turn !== closingTurn && this.closure.close(first.add(turn), turn, history.endOf(turn), start, closingTurn);
    });
  }

  /** A read of the target that the interleaving is expected to change. */
  private isTargetRead(position: number): boolean {
    const { history, window, intruder } = this;
    const { run } = history;
    if (position === intruder || position === window.closing) return true;
    if (!run.overlap(position, window.opening)) return false;
    const turn = run.threadOf(position);
    // A poll that has waited for this value stands before the intruder, in a call of its own.
    if (
      turn === this.intruderTurn &&
      position < intruder &&
      history.siteOf(position).flags & SiteFlag.Judged &&
      !this.isSameCall(position)
    )
      return false;
    if (turn === this.intruderTurn)
      return (
        !isCheck(history, position) ||
        (run.opOf(intruder) === Op.Read &&
          history.siteUnder(position, window.owner) === undefined &&
          this.isSameCall(position))
      );
    return (
      history.siteUnder(position, window.owner) !== undefined &&
      (turn !== this.openingTurn || !isCheck(history, position))
    );
  }

  /** Reads just before a second opening, such as `list.length` before `list[0]`, are part of it. */
  private isSameCall(position: number): boolean {
    const { history } = this;
    let owner: Call | undefined;
    history.forEachLevel(this.intruder, (call, site) => (owner = site === this.window.openingSite ? call : owner));
    return owner !== undefined && history.siteUnder(position, owner) !== undefined;
  }

  private steersClosing(position: number): boolean {
    const { history, window } = this;
    const isInsideClosing =
      history.siteUnder(position, window.owner) === window.closingSite &&
      !isKin(history.siteOf(position), window.closingSite);
    return !isInsideClosing && isCheck(history, position);
  }
}
