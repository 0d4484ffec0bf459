/** Turns what a detector proposes into a finding, if a schedule gets there. */
import { Flag } from '../../vocabulary/events';
import type { Kind, ThreadHarm } from '../../vocabulary/findings';
import { isDue } from '../budget';
import { Tallies } from '../prediction';
import type { ThreadMonitor } from './monitor';
import { type Goal, findSchedule } from './search';

export interface Proposal {
  harm: ThreadHarm;
  /** In the order of the harm's story. */
  events: number[];
  goal: Goal;
  /** For a replay: each event that is held back, and the one that it waits for. */
  delays: [held: number, until: number][];
  /** Some of those may take a lock. A taking is counted without its failed tries, which differ from run to run. */
  delaysLocks?: boolean;
}

const SEARCHES = { deadlock: 'deadlocks', wakeup: 'lost wake-ups', atomicity: 'atomicity violations' };

export class Prover {
  private readonly tallies = new Tallies();
  private readonly proposals = new Map<string, number>();

  constructor(
    private readonly monitor: ThreadMonitor,
    private readonly kind: Kind & keyof typeof SEARCHES,
  ) {}

  reset(): void {
    this.tallies.clear();
    this.proposals.clear();
  }

  prove(proposal: Proposal): void {
    const key = proposal.events.map((position) => this.monitor.run.siteOf(position)).join();
    const count = (this.proposals.get(key) ?? 0) + 1;
    this.proposals.set(key, count);
    if (isDue(count)) this.search(proposal, key, true);
  }

  private search(proposal: Proposal, key: string, mayWait: boolean): void {
    const { monitor, kind, tallies } = this;
    const { run, options, budget } = monitor;
    const { harm, events, goal, delays, delaysLocks } = proposal;
    const oldest = Math.min(...events, ...goal.last, ...delays.flat());
    if (oldest < Math.max(run.horizon, monitor.floor) || events.some((event) => run.has(event, Flag.Quiet))) return;
    const found = findSchedule(run, goal, options.k, budget);
    if (found === 'unfinished' && mayWait) monitor.later(oldest, () => this.search(proposal, key, false));
    if (found === 'budget' && !tallies.has(key)) budget.cutShort(SEARCHES[kind], run.siteOf(events[0]));
    if (typeof found === 'string') return;
    const tally = tallies.count(key);
    if (tally) monitor.announce({ kind, harm, events, delays, delaysLocks, observed: false, tally }, found);
  }
}
