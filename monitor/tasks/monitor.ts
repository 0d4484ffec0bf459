/** Finds the atomicity violations and the suspects among the tasks of one event loop. It looks at a turn once that has ended. */
import { Flag, Op } from '../../vocabulary/events';
import { type Site, SiteFlag } from '../../vocabulary/sites';
import { Edge } from '../../vocabulary/tasks';
import { type Budget, isDue } from '../budget';
import { type InStore, type Prediction, Tallies } from '../prediction';
import { witnessOf } from '../witness';
import { DistantAccesses } from './distant';
import type { Explainer } from './explain';
import { Gaps } from './gaps';
import { History } from './history';
import { Judge, type Limits, type Violation } from './judge';
import { Ancestors } from './order';
import { PairFinder } from './pairs';
import type { PairVerdict } from './verdict';

export interface TaskOptions {
  k: number;
  capacity: number;
  explainer?: Explainer;
}

/** What is known of the pairs at two sites. */
export interface SitePair {
  meetings: number;
  outcome: PairVerdict['outcome'];
}

/** Finding out whether Node orders two turns costs up to their distance, so beyond this it counts as a meeting. */
export const NEARBY_TURNS = 64;
/** A spent budget still lets two sites be judged this often, if they meet this near. */
const MEETINGS_OUTSIDE_BUDGET = 4;
const NEARBY_EVENTS = 20_000;
const SHARE_OF_SUSPECTS = 0.25;
const MOST_SITES = 2 ** 25;

const DROPPED = {
  commute: { outcome: 'dropped', reason: 'commute' },
  sameTurn: { outcome: 'dropped', reason: 'same-turn' },
  ordered: { outcome: 'dropped', reason: 'ordered' },
  ignored: { outcome: 'dropped', reason: 'ignored' },
  repeat: { outcome: 'dropped', reason: 'repeat' },
  budget: { outcome: 'dropped', reason: 'budget' },
} satisfies Record<string, PairVerdict>;

export class TaskMonitor {
  readonly history: History;
  readonly gaps: Gaps;
  /** Nothing before this position may be reordered with anything after it. */
  floor = 0;
  /** Work that has to wait for the end of the turn. */
  readonly afterTurn: (() => void)[] = [];
  /** Told of each pair that Node leaves unordered. */
  onUnordered: ((first: number, second: number) => void) | undefined = undefined;
  /** Told when two sites first make a suspect, and with -1 when that turns out to be a finding. */
  onSuspects: ((change: number) => void) | undefined = undefined;
  private examined = 0;
  private nextSweep: number;
  private readonly pairs: PairFinder;
  private readonly distant: DistantAccesses;
  private readonly judge: Judge;
  private readonly tallies = new Tallies();
  private readonly sitePairs = new Map<number, SitePair>();
  private readonly lastClosings = new Map<string, number>();
  private readonly met = new Set<SitePair>();

  constructor(
    readonly options: TaskOptions,
    sites: readonly Site[],
    readonly budget: Budget,
    private readonly onPrediction: (prediction: Prediction) => void,
  ) {
    this.history = new History(options.capacity, sites);
    this.pairs = new PairFinder(this.history, budget);
    this.gaps = new Gaps(this.history, sites, budget);
    this.distant = new DistantAccesses(this.history, budget);
    this.judge = new Judge(this.history, budget, this.gaps, (violation) => this.announce(violation));
    this.nextSweep = options.capacity;
  }

  get limits(): Limits {
    return { k: this.options.k, floor: Math.max(this.floor, this.history.run.horizon) };
  }

  /** Examines the events that have come since the last call. */
  examine(): void {
    const { history, options } = this;
    const { run } = history;
    const { limits } = this;
    let second = Math.max(this.examined + 1, run.horizon);
    let hasSelected = false;
    const takePair = (first: number): void => {
      const verdict = this.decide(first, second, limits);
      options.explainer?.notePair(history, [first, second], verdict);
    };
    const takeDistant = (site: number): void => {
      if (!this.sitePairs.has(site * MOST_SITES + run.siteOf(second))) this.budget.forgot(site, run.siteOf(second));
    };
    if (history.turn < run.horizon && second <= run.end) return this.skipTurn();
    for (; second <= run.end; second++) {
      if (run.opOf(second) > Op.Write) continue;
      options.explainer?.noteAccess(history, second);
      // The stores' monitor pairs the calls themselves, which stand for all that a driver does to bring an answer.
      if (run.has(second, Flag.Stored | Flag.Driver)) continue;
      const isSelected = (history.siteOf(second).flags & SiteFlag.Selected) !== 0;
      hasSelected ||= isSelected;
      const wantsMore = this.pairs.forEachRival(second, limits.floor, takePair);
      if (wantsMore && isSelected) this.distant.forEachRival(second, takeDistant);
    }
    if (hasSelected) this.gaps.afterSelectedTurn();
    this.judge.forgetOperations();
    this.examined = run.end;
    if (this.afterTurn.length > 0) for (const work of this.afterTurn.splice(0)) work();
    this.distant.keepOldest(limits.floor);
    if (run.end >= this.nextSweep) this.sweep();
  }

  /**
   * Notes that the turn under way follows another. In `work(); await other; socket.destroy()` the socket is destroyed
   * only after the wait, so what that has waited for anyway does not bind `work`.
   */
  follow(earlier: number, edge: Edge): void {
    const { history } = this;
    const isAwaited =
      edge === Edge.WholeTurn &&
      history.turn >= history.run.horizon &&
      history.numberOf(history.turn) - history.numberOf(earlier) <= NEARBY_TURNS &&
      new Ancestors(history, this.budget, history.turn, false).include(earlier, history.run.end);
    history.follow(earlier, isAwaited ? Edge.Hard : edge);
  }

  /** Cuts the run in two here, so that nothing before is blamed on anything after. */
  separate(): void {
    this.examine();
    this.floor = this.history.run.end + 1;
    this.gaps.separate();
    this.distant.separate();
  }

  /** Lets the next test meet the same sites afresh. */
  reset(): void {
    this.tallies.clear();
    for (const pair of this.met) pair.meetings = 0;
    this.met.clear();
  }

  private decide(first: number, second: number, limits: Limits): PairVerdict {
    const { history, pairs, judge } = this;
    const { run } = history;
    if (pairs.commute(first, second)) return DROPPED.commute;
    if (run.has(first, Flag.Quiet) || run.has(second, Flag.Quiet)) return DROPPED.ignored;
    const distance = history.numberOf(run.threadOf(second)) - history.numberOf(run.threadOf(first));
    const asOrdered = distance === 0 ? DROPPED.sameTurn : DROPPED.ordered;
    const isKnownOrdered = distance <= NEARBY_TURNS && pairs.isOrdered(first, second);
    if (isKnownOrdered && !this.mayBeOvertaken(first, second)) return asOrdered;

    const pair = this.meet(first, second);
    if (!isDue(pair.meetings)) return DROPPED.repeat;
    // Without a call in a selected file there is no operation to speak of, and so at most a suspect.
    const canBeFinding = this.isOwnBusiness(first) || this.isOwnBusiness(second);
    const isCheap = pair.meetings <= MEETINGS_OUTSIDE_BUDGET && second - first < NEARBY_EVENTS;
    if (!this.budget.allows(run.end, canBeFinding ? 1 : SHARE_OF_SUSPECTS) && !(canBeFinding && isCheap)) {
      if (canBeFinding && pair.outcome !== 'finding') this.budget.cutShort('atomicity violations', run.siteOf(first));
      return DROPPED.budget;
    }
    if (isKnownOrdered || pairs.isOrdered(first, second)) {
      const verdict = this.mayBeOvertaken(first, second) ? judge.findPastHarm(first, second, limits) : undefined;
      return verdict?.outcome === 'finding' ? this.conclude(pair, verdict) : asOrdered;
    }
    this.onUnordered?.(first, second);
    const verdict = canBeFinding ? judge.findHarm(first, second, limits) : undefined;
    if (verdict?.outcome === 'finding') return this.conclude(pair, verdict);
    const isSettled = pair.outcome !== 'dropped' && !this.options.explainer;
    const rejection = isSettled ? undefined : judge.findObstacle(first, second, limits);
    if (rejection) return { reason: rejection.obstacle, read: rejection.read, ...verdict, outcome: 'dropped' };
    return this.conclude(pair, verdict ?? { outcome: 'suspect', reason: 'no-harm' });
  }

  /** Two calls can both read and then both write, though Node orders the writes: timers of one length, or one promise. */
  private mayBeOvertaken(first: number, second: number): boolean {
    const { history } = this;
    const { run } = history;
    return (
      run.opOf(second) === Op.Write &&
      history.sourceOf(second) === first &&
      run.siteOf(first) === run.siteOf(second) &&
      this.isOwnBusiness(second)
    );
  }

  private isOwnBusiness(position: number): boolean {
    const { flags } = this.history.siteOf(position);
    const isEntryForCaller = (flags & SiteFlag.Keyed) !== 0 && this.history.run.callOf(position) !== undefined;
    return (flags & SiteFlag.Selected) !== 0 || isEntryForCaller;
  }

  private meet(first: number, second: number): SitePair {
    const key = this.history.run.siteOf(first) * MOST_SITES + this.history.run.siteOf(second);
    let pair = this.sitePairs.get(key);
    if (!pair) this.sitePairs.set(key, (pair = { meetings: 0, outcome: 'dropped' }));
    if (pair.meetings++ === 0) this.met.add(pair);
    return pair;
  }

  conclude(pair: SitePair, verdict: PairVerdict): PairVerdict {
    if (pair.outcome === 'finding' || pair.outcome === verdict.outcome) return verdict;
    this.onSuspects?.(verdict.outcome === 'suspect' ? 1 : pair.outcome === 'suspect' ? -1 : 0);
    pair.outcome = verdict.outcome;
    return verdict;
  }

  announce({ first, closing, intruder, harm, proposal, schedule, isObserved }: Violation, inStore?: InStore): void {
    const { history } = this;
    const { run } = history;
    const { window } = proposal;
    const owner = window?.owner ?? first.waiter!.call;
    const closingSite = window?.closingSite ?? first.waiter!.site;
    const openingSite = window?.openingSite ?? intruder.site;
    const sites = [openingSite, closingSite].map(({ unit, index }) => `${unit}:${index}`).join();
    // Another call's read and its write both break the same window, and that counts once.
    if (this.lastClosings.get(sites) === closing.position) return;
    this.lastClosings.set(sites, closing.position);
    const tally = this.tallies.count(sites);
    if (!tally) return;
    const turns = new Map(schedule.order.map((position) => [run.threadOf(position), 0]));
    this.onPrediction({
      kind: 'atomicity',
      run,
      events: [...(window ? [window.opening] : []), intruder, closing].map(({ position }) => position),
      observed: isObserved,
      window: proposal.isPeer && harm.window === 'update' ? 'second-opening' : harm.window,
      harm: harm.name,
      inStore,
      tally,
      witness: witnessOf(run, schedule, turns),
      view: { openingSite, closingSite, isCarried: window?.isCarried ?? false, waitSite: first.waitSite(owner) },
    });
  }

  /** A turn that is longer than all that is remembered cannot be compared with anything. */
  private skipTurn(): void {
    const { run } = this.history;
    this.examined = run.end;
    this.afterTurn.length = 0;
    this.budget.note('long turn', () => [
      `One turn of the event loop, which ended at ${this.budget.nameOf(run.siteOf(run.end))}, was too long for the memory budget`,
      'Raise SLICE_MEMORY_MB.',
    ]);
    this.sweep();
  }

  private sweep(): void {
    const { run } = this.history;
    this.nextSweep = run.end + run.capacity / 2;
    this.history.forget();
  }
}
