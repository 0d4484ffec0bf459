/**
 * Builds a witness instead of enumerating schedules. It starts from the closure of what the goal needs, asks
 * the consistency rules what is wrong with it, and mends that: by finishing an episode that is in the way,
 * by leaving it out, or by moving an event and all that needs it to a later slice.
 */
import { Op } from '../../vocabulary/events';
import type { Budget } from '../budget';
import { type Conflict, findSourceConflict, findValueConflict } from '../consistency';
import { type Schedule, countDrops } from '../witness';
import type { ThreadRun } from './run';

export interface Goal {
  /** These end the witness, in this order, and may read anything. */
  last: readonly number[];
  /** These run somewhere before them. */
  present?: readonly number[];
  /** Whether `present` run in the order given. */
  isOrdered?: boolean;
  /** A notify among `last` need not wake whom it woke in the run. */
  ignoresGates?: boolean;
  /** These do not run. */
  absent?: readonly number[];
}

/** `unfinished`: an episode in the way is still open, so the search is worth repeating later. */
export type Failure = 'impossible' | 'unfinished' | 'budget';

interface Plan {
  start: number;
  /** For each thread, its last event that runs. */
  frontier: number[];
  /** Pairs of an event and the first slice that it may be in. */
  postponed: readonly (readonly [number, number])[];
}

const MOST_REPAIRS = 200;
/** Only a run this short is laid out again from its start. */
const SHORT_RUN = 1000;

class Search {
  failure: Failure = 'impossible';
  private repairs = 0;
  private readonly excluded: readonly number[];
  private readonly tried = new Set<string>();

  constructor(
    private readonly run: ThreadRun,
    private readonly goal: Goal,
    private readonly k: number,
    private readonly budget: Budget,
  ) {
    this.excluded = [...goal.last, ...(goal.absent ?? [])];
  }

  begin(): Schedule | undefined {
    const { run, goal } = this;
    let plan: Plan | undefined = {
      start: Math.min(...this.excluded, ...(goal.isOrdered ? goal.present! : [])),
      frontier: [],
      postponed: [],
    };
    for (const position of goal.last) {
      for (const needed of [
        run.previousOf(position),
        ...(goal.ignoresGates && run.opOf(position) === Op.Notify ? [] : run.gatesOf(position)),
      ])
        plan &&= this.include(plan, needed);
    }
    for (const position of goal.present ?? []) plan &&= this.include(plan, position);
    return plan && this.explore(plan);
  }

  private explore(plan: Plan): Schedule | undefined {
    const key = `${plan.start}/${plan.frontier}/${plan.postponed}`;
    if (this.tried.has(key)) return undefined;
    this.tried.add(key);
    if (++this.repairs > MOST_REPAIRS || !this.budget.allows(this.run.end)) {
      this.failure = 'budget';
      return undefined;
    }
    const present = this.goal.isOrdered ? this.goal.present! : [];
    const rank = (position: number): number => this.sliceOf(plan, position) * 2 ** 31 + position;
    const early = present.findIndex((position, i) => i > 0 && rank(position) < rank(present[i - 1]));
    if (early > 0) {
      const ordered = this.putAfter(plan, present[early], present[early - 1]);
      return ordered && this.explore(ordered);
    }
    const body = this.layOut(plan);
    const conflict =
      findValueConflict(this.run, body, isNeverFree) ??
      // Events that keep their order and have their sources read the same by construction.
      (plan.postponed.length > 0 ? findSourceConflict(this.run, body, isNeverFree, this.budget) : undefined);
    if (!conflict) {
      const order = body.order.concat(this.goal.last);
      if (countDrops(order) <= this.k) return { start: plan.start, order };
    }
    for (const mended of conflict ? this.mend(plan, conflict) : this.shorten(plan)) {
      const found = mended && this.explore(mended);
      if (found) return found;
    }
    return undefined;
  }

  private layOut(plan: Plan): Schedule {
    const { start, frontier } = plan;
    const end = frontier.reduce((latest, position) => Math.max(latest, position), 0);
    const slices: number[][] = [[]];
    for (let position = start; position <= end; position++) {
      if (position <= frontier[this.run.threadOf(position)])
        (slices[this.sliceOf(plan, position)] ??= []).push(position);
    }
    this.budget.spend(Math.max(0, end - start) + frontier.length + 20);
    return { start, order: slices.length === 1 ? slices[0] : ([] as number[]).concat(...slices.filter(Boolean)) };
  }

  private sliceOf(plan: Plan, position: number): number {
    let slice = 0;
    for (const [event, first] of plan.postponed) if (first > slice && this.run.needs(position, event)) slice = first;
    return slice;
  }

  private *mend(plan: Plan, conflict: Conflict): Generator<Plan | undefined> {
    const { run } = this;
    const { reader } = conflict;
    if (conflict.kind === 'source') {
      const { expected, actual } = conflict;
      if (actual > reader) yield this.putAfter(plan, actual, reader);
      yield this.putAfter(plan, expected, actual);
      if (actual < reader) yield this.putAfter(plan, actual, reader);
      return;
    }
    const { writer, firstOnCell } = conflict;
    const opener = run.openerOf(writer || firstOnCell);
    if (opener < run.horizon) {
      if (writer !== 0) yield this.putAfter(plan, writer, reader);
      return;
    }
    const closer = run.closerOf(opener);
    if (closer === 0) this.failure = this.failure === 'budget' ? 'budget' : 'unfinished';
    else if (!this.includes(plan, closer)) yield this.include(plan, closer);
    else if (closer !== writer) yield this.putAfter(plan, reader, closer);
    if (opener < plan.start) yield { ...plan, start: opener };
    else yield this.putAfter(plan, opener, reader);
  }

  /** A schedule with a drop too many may do with fewer once the events that nothing needs are left out. */
  private *shorten(plan: Plan): Generator<Plan> {
    if (plan.postponed.length > 0 && plan.start > this.run.horizon && this.run.end - this.run.horizon < SHORT_RUN)
      yield { ...plan, start: this.run.horizon };
  }

  private includes(plan: Plan, position: number): boolean {
    return position < plan.start || position <= plan.frontier[this.run.threadOf(position)];
  }

  private include(plan: Plan, position: number): Plan | undefined {
    const { run } = this;
    if (position < run.horizon) return plan;
    if (this.excluded.some((event) => run.needs(position, event))) return undefined;
    const own = run.threadOf(position);
    const length = Math.max(plan.frontier.length, run.clocks.lengthOf(run.clockOf(position)), own + 1);
    const frontier = Array.from({ length }, (_, thread) =>
      Math.max(plan.frontier[thread] ?? 0, thread === own ? position : run.lastNeeded(position, thread)),
    );
    return { ...plan, frontier };
  }

  private putAfter(plan: Plan, event: number, other: number): Plan | undefined {
    if (event < this.run.horizon || other < this.run.horizon || this.run.needs(other, event)) return undefined;
    const slice = this.sliceOf(plan, other) + (event < other ? 1 : 0);
    if (slice > this.k || slice <= this.sliceOf(plan, event)) return undefined;
    const postponed = [...plan.postponed.filter(([moved]) => moved !== event), [event, slice] as const];
    return { start: Math.min(plan.start, event), frontier: plan.frontier, postponed };
  }
}

function isNeverFree(): boolean {
  return false;
}

export function findSchedule(run: ThreadRun, goal: Goal, k: number, budget: Budget): Schedule | Failure {
  const search = new Search(run, goal, k, budget);
  return search.begin() ?? search.failure;
}
