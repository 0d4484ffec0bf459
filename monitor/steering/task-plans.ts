import { Flag, Op } from '../../vocabulary/events';
import { type CompletionHold, type Hold, type Point, siteKey, stackKey, wordsFor } from '../../vocabulary/plans';
import type { Site } from '../../vocabulary/sites';
import { Budget } from '../budget';
import type { Prediction } from '../prediction';
import type { TaskMonitor } from '../tasks/monitor';
import { Ancestors } from '../tasks/order';
import { holdInStore, keyOfStoreCall } from './store-plans';

const MOST_FLIPS = 400;
const MOST_SCHEDULERS = 16;
const MOST_REMEMBERED = 1 << 16;

/** Turns witnesses between tasks into holds, and collects conflicting pairs whose other order is worth a try. */
export class TaskPlanner {
  /** For each completion, the holds that delay it past its first rival, and past its last. */
  private readonly delays = new Map<string, [CompletionHold, CompletionHold]>();
  private readonly inStores: Hold[][] = [];
  private readonly tried = new Set<string>();
  private readonly budget = new Budget();

  constructor(
    private readonly monitor: TaskMonitor,
    private readonly thread: number,
  ) {}

  /** The longest delays come first, since each turns the most pairs round. */
  takeFlips(): Hold[][] {
    const pairs = [...this.delays.values()];
    this.delays.clear();
    return [
      ...this.inStores.splice(0),
      ...pairs.map(([, last]) => [last]),
      ...pairs.flatMap(([first, last]) => (first === last ? [] : [[first]])),
    ];
  }

  holdsFor({ events, view, inStore }: Prediction): Hold[] {
    if (!view)
      return events.flatMap((mark, i) =>
        mark < events[i - 1] ? (this.completionHold(mark, events[i - 1]) ?? []) : [],
      );
    if (inStore) return this.holdsInStore(events, view.openingSite);
    const [intruder, closing] = events.slice(-2);
    const opening = events[0];
    // With no opening on the same place to count from, it is the closing's own timer or I/O that is held.
    if (events.length === 2 || !this.monitor.history.run.overlap(opening, intruder))
      return [this.completionHold(closing, intruder) ?? []].flat();
    const window: Hold = {
      kind: 'window',
      at: this.pointOf(opening, true),
      level: siteKey(view.openingSite),
      until: [this.pointOf(intruder)],
      closing: this.pointOf(closing),
      ...(view.isCarried && { isCarried: true }),
    };
    // An intruder that came early has to wait for the window to open.
    const early =
      intruder < opening ? this.completionHold(intruder, opening) : this.holdForTimer(opening, intruder, closing);
    return early ? [early, window] : [window];
  }

  /** Takes a window in a store, and another call that can get into it. */
  exploreInStore(events: readonly number[], openingSite: Site): void {
    if (this.inStores.length < MOST_FLIPS) this.inStores.push(this.holdsInStore(events, openingSite));
  }

  private holdsInStore(events: readonly number[], openingSite: Site): Hold[] {
    const [opening, intruder] = events;
    const early = intruder < opening ? this.completionHold(intruder, opening) : undefined;
    return [...(early ? [early] : []), holdInStore(this.monitor, this.thread, events, openingSite)];
  }

  /** Takes a pair that Node leaves unordered. What the second reads is expected to change, so nothing else rules it out. */
  explore(first: number, second: number): void {
    const { run } = this.monitor.history;
    const turn = this.holdableTurnOf(first);
    const key = `${turn} ${run.threadOf(second)}`;
    if (turn === 0 || this.tried.has(key) || this.delays.size >= MOST_FLIPS || !this.budget.allows(run.end)) return;
    if (this.tried.add(key).size > MOST_REMEMBERED) this.tried.clear();
    if (this.isTimedBefore(turn, this.holdableTurnOf(second)) || this.waitsFor(second, turn)) return;
    const hold = this.completionHold(first, second)!;
    const name = `${hold.at.site} ${Math.min(hold.at.count, 2)}`;
    const known = this.delays.get(name);
    if (!known || known[0].at.count === hold.at.count) this.delays.set(name, [known?.[0] ?? hold, hold]);
  }

  /** One call that sets both timers means their order, and Node keeps it: `setTimeout(start, 10); setTimeout(expire, 60)`. */
  private isTimedBefore(turn: number, rival: number): boolean {
    const { history } = this.monitor;
    if (rival === 0 || history.run.callOf(turn) !== history.run.callOf(rival)) return false;
    const [ours, theirs] = [turn, rival].map((each) => history.timerLengthOf(each));
    return (
      turn < rival && ours !== undefined && theirs !== undefined && ours < theirs && this.isSetTogether(turn, rival)
    );
  }

  private isSetTogether(turn: number, rival: number): boolean {
    const { history } = this.monitor;
    const [ours, theirs] = [turn, rival].map((each) =>
      history.run.opOf(each + 1) === Op.Follow ? history.turnBefore(each + 1) : each,
    );
    return ours === theirs;
  }

  private waitsFor(position: number, turn: number): boolean {
    const { history } = this.monitor;
    return new Ancestors(
      history,
      this.budget,
      history.run.threadOf(position),
      true,
      history.run.has(position, Flag.Stored),
    ).include(turn, position);
  }

  /** The intruder's timer cannot overtake one of its length inside the window, so the window has to open once that timer is due. */
  private holdForTimer(opening: number, intruder: number, closing: number): CompletionHold | undefined {
    const { history } = this.monitor;
    const [theirs, ours] = [intruder, closing].map((position) => history.timerLengthOf(history.run.threadOf(position)));
    const hold =
      theirs !== undefined && theirs === ours && intruder > closing
        ? this.completionHold(opening, intruder)
        : undefined;
    return hold && this.holdableTurnOf(opening) === history.run.threadOf(opening)
      ? { ...hold, until: [], untilTimer: theirs }
      : undefined;
  }

  private callersOf(turn: number): Site[] {
    return this.monitor.history.levelsOf(turn).map(({ site }) => site);
  }

  /** The turn of an access, or the nearest one that scheduled it, that began with a completion which can be held back. */
  private holdableTurnOf(position: number): number {
    const { history, floor } = this.monitor;
    const { run } = history;
    for (
      let turn = run.threadOf(position), steps = 0;
      turn >= Math.max(run.horizon, floor) && steps < MOST_SCHEDULERS;
      steps++
    ) {
      if (history.isHoldable(turn)) return turn;
      turn = run.opOf(turn + 1) === Op.Follow ? history.turnBefore(turn + 1) : 0;
    }
    return 0;
  }

  private completionHold(held: number, until: number): CompletionHold | undefined {
    const { history, floor } = this.monitor;
    const { run } = history;
    const turn = this.holdableTurnOf(held);
    if (turn === 0) return undefined;
    const callers = this.callersOf(turn);
    const site = stackKey(callers);
    let count = 0;
    for (
      let end = turn - 1;
      end >= Math.max(run.horizon, floor) && run.threadOf(end) >= run.horizon;
      end = run.threadOf(end) - 1
    ) {
      const other = run.threadOf(end);
      if (
        history.isHoldable(other) &&
        history.schedulingSiteOf(other) === history.schedulingSiteOf(turn) &&
        stackKey(this.callersOf(other)) === site
      )
        count++;
      this.budget.spend(1);
    }
    const where = callers
      .filter(({ line }) => line > 0)
      .slice(0, 3)
      .map(wordsFor)
      .join(', under ');
    return {
      kind: 'completion',
      at: { thread: this.thread, site, count, where },
      until: [this.pointOf(until)],
      late: wordsFor(history.siteOf(held)),
    };
  }

  /** Only an opening is counted: the others are the first to come once the hold has begun. */
  private pointOf(position: number, isCounted: boolean = false): Point {
    const { history, floor } = this.monitor;
    const { run } = history;
    const site = history.siteOf(position);
    let count = 0;
    for (let other = Math.max(run.horizon, floor); isCounted && other < position; other++)
      if (run.opOf(other) <= Op.Write && run.siteOf(other) === run.siteOf(position) && !run.has(other, Flag.Stored))
        count++;
    const key = run.has(position, Flag.Stored) ? keyOfStoreCall(history, position) : siteKey(site);
    return { thread: this.thread, site: key, count, where: wordsFor(site) };
  }
}
