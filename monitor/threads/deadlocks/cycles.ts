/** Cycles in the order in which threads take locks, each accepted only with a schedule that reaches it. */
import { Flag, Op, isAtomic } from '../../../vocabulary/events';
import { isDue } from '../../budget';
import { Tallies } from '../../prediction';
import { heldAt } from '../held';
import type { Detector } from '../audience';
import type { ThreadMonitor } from '../monitor';
import { findSchedule } from '../search';
import { ThreadSites } from '../sites';
import type { Thread } from '../thread';
import { blocks, excludes } from './locks';

/** One thread's taking of one lock while it holds certain others. */
interface Attempt {
  thread: number;
  site: number;
  wanted: number;
  /** It would join other readers, and waits only for a writer. */
  wantsShare: boolean;
  /** The locks that it has to itself, and those that it has a share of. */
  held: number[];
  shared: number[];
  /** The first and the most recent times that it happened. */
  positions: number[];
  /** Whether it is part of a cycle of attempts, or a search was too short to tell. Only a new attempt can make it one. */
  mayBeInCycle: boolean;
}

const MOST_POSITIONS = 4;
const MOST_ATTEMPTS = 100_000;
const MOST_STEPS = 20_000;
const MOST_STEPS_IF_BRIEF = 64;
const MOST_LOCKS_FOLLOWED = 1024;
const MOST_COMBINATIONS = 32;

function keepsOut({ held, shared }: Attempt, { wanted, wantsShare }: Attempt): boolean {
  return held.includes(wanted) || (!wantsShare && shared.includes(wanted));
}

export class CycleDetector implements Detector {
  private readonly attempts = new Map<string, Attempt>();
  private readonly byHeld = new Map<number, Attempt[]>();
  private readonly wanted = new Set<number>();
  /** For each lock, those that some thread has wanted while it held it. */
  private readonly successors = new Map<number, Set<number>>();
  private readonly tallies = new Tallies();
  /** For each site whose search has been cut short, how often that has happened. */
  private readonly exhausted = new Map<number, number>();
  private stepsLeft = 0;

  /** Without it, as in a trace, every episode is a declared lock. */
  private readonly sites: ThreadSites | undefined;

  constructor(private readonly monitor: ThreadMonitor) {
    this.sites = monitor.options.sites && new ThreadSites(monitor.run, monitor.options.sites);
  }

  reset(): void {
    this.tallies.clear();
    this.exhausted.clear();
  }

  onEvent(position: number, thread: Thread): void {
    const { run, budget } = this.monitor;
    if (run.heldBy(position) === 0 || !isAtomic(run.opOf(position))) return;
    // A thread that is stuck for good never gets past its first try.
    const isFirstTry = thread.askedForRest && thread.tryCount === 1;
    if (
      (!isFirstTry && (run.opOf(position) !== Op.Update || run.openerOf(position) !== position)) ||
      (this.sites && !blocks(this.sites, position)) ||
      run.has(position, Flag.Quiet)
    )
      return;
    const openers = heldAt(run, position);
    const held = openers.filter((opener) => this.excludes(opener)).map((opener) => run.cellOf(opener));
    const shared = openers.map((opener) => run.cellOf(opener)).filter((lock) => !held.includes(lock));
    const all = [...held, ...shared];
    const wanted = run.cellOf(position);
    const wantsShare = !isFirstTry && !this.excludes(position);
    if (all.length === 0 || all.includes(wanted)) return;
    const key = `${thread.id}/${run.siteOf(position)}/${wanted}/${held}/${shared}`;
    let attempt = this.attempts.get(key);
    const isNew = !attempt;
    if (!attempt) {
      if (this.attempts.size >= MOST_ATTEMPTS) return budget.cutShort('deadlocks', run.siteOf(position));
      this.attempts.set(
        key,
        (attempt = {
          thread: thread.id,
          site: run.siteOf(position),
          wanted,
          wantsShare,
          held,
          shared,
          positions: [],
          mayBeInCycle: false,
        }),
      );
      for (const lock of all) if (!this.byHeld.get(lock)?.push(attempt)) this.byHeld.set(lock, [attempt]);
      this.wanted.add(wanted);
      for (const lock of all) this.successors.set(lock, (this.successors.get(lock) ?? new Set<number>()).add(wanted));
    }
    if (attempt.positions.push(position) > MOST_POSITIONS)
      attempt.positions.splice(attempt.positions[0] < run.horizon ? 0 : 1, 1);
    if (isNew ? this.mayClose(attempt, all) : attempt.mayBeInCycle) this.search(attempt);
  }

  /** A site that is already named under the limits is searched in full ever more rarely. */
  private search(attempt: Attempt): void {
    const count = this.exhausted.get(attempt.site) ?? 0;
    this.stepsLeft = isDue(count) ? MOST_STEPS : MOST_STEPS_IF_BRIEF;
    this.extend([attempt]);
    if (this.stepsLeft >= 0) return;
    this.exhausted.set(attempt.site, count + 1);
    attempt.mayBeInCycle = true;
  }

  /** Whether a chain of attempts may lead from the lock that is wanted back to one that is held. Where locks have one order, none goes back. */
  private mayClose({ wanted }: Attempt, goals: readonly number[]): boolean {
    if (!goals.some((lock) => this.wanted.has(lock))) return false;
    const reached = new Set([wanted]);
    for (const lock of reached) {
      if (goals.includes(lock) || reached.size > MOST_LOCKS_FOLLOWED) return true;
      for (const next of this.successors.get(lock) ?? []) reached.add(next);
    }
    return false;
  }

  private excludes(opener: number): boolean {
    return !this.sites || excludes(this.monitor.run, this.sites, opener);
  }

  private extend(path: Attempt[]): void {
    const last = path.at(-1)!;
    if (path.length > 1 && keepsOut(path[0], last)) {
      for (const attempt of path) attempt.mayBeInCycle = true;
      return this.tryCycle(path, [path[0].positions.at(-1)!], { left: MOST_COMBINATIONS });
    }
    for (const next of this.byHeld.get(last.wanted) ?? []) {
      if (--this.stepsLeft < 0) return this.monitor.budget.cutShort('deadlocks', path[0].site);
      // A lock that two of them hold, such as an outer one, keeps them apart.
      const isApart = ({ thread, held }: Attempt): boolean =>
        thread === next.thread || held.some((lock) => next.held.includes(lock));
      if (keepsOut(next, last) && !path.some(isApart)) this.extend([...path, next]);
    }
  }

  private tryCycle(cycle: readonly Attempt[], chosen: number[], combinations: { left: number }): void {
    const { run } = this.monitor;
    if (chosen.length === cycle.length) {
      combinations.left = this.prove(chosen, true) ? 0 : combinations.left - 1;
      return;
    }
    const precedes = (one: number, other: number): boolean =>
      run.previousOf(other) >= run.horizon && run.needs(run.previousOf(other), one);
    const { thread, site, positions } = cycle[chosen.length];
    const seen = Math.max(this.monitor.floor - 1, run.lastNeeded(chosen[0], thread));
    if (positions.at(-1)! < run.horizon && positions.at(-1)! > seen) this.monitor.budget.forgot(site, cycle[0].site);
    for (const position of positions.toReversed()) {
      const isConcurrent =
        position >= run.horizon && chosen.every((other) => !precedes(position, other) && !precedes(other, position));
      if (isConcurrent && combinations.left > 0) this.tryCycle(cycle, [...chosen, position], combinations);
    }
  }

  private prove(waits: readonly number[], mayWait: boolean): boolean {
    const { monitor } = this;
    const { run, budget, options } = monitor;
    const holds = waits.map(
      (wait, i) => heldAt(run, wait).find((opener) => run.cellOf(opener) === run.cellOf(waits.at(i - 1)!)) ?? 0,
    );
    const key = waits
      .map((wait) => run.siteOf(wait))
      .sort()
      .join();
    if (holds.includes(0) || this.tallies.hasEnough(key, Math.max(...waits) - Math.min(...holds)))
      return !holds.includes(0);
    const found = findSchedule(run, { last: waits.toSorted((a, b) => a - b) }, options.k, budget);
    if (found === 'unfinished' && mayWait) monitor.later(Math.min(...holds), () => this.prove(waits, false));
    if (found === 'budget' && !this.tallies.has(key)) budget.cutShort('deadlocks', run.siteOf(waits[0]));
    if (typeof found === 'string') return false;
    const tally = this.tallies.count(key);
    const observed =
      waits.every((wait) => run.has(wait, Flag.Retry)) && holds.every((opener) => run.closerOf(opener) === 0);
    if (tally)
      monitor.announce(
        { kind: 'deadlock', events: waits.flatMap((wait, i) => [holds[i], wait]), observed, tally },
        found,
      );
    return true;
  }
}
