import { Flag, isAtomic, isWrite } from '../../vocabulary/events';
import { Tallies } from '../prediction';
import { commonLock, earlierPastLock, holdsLock, keepsLocks } from './held';
import type { Detector } from './audience';
import type { ThreadMonitor } from './monitor';
import { happensBefore } from './observed';
import { NO_ROW } from './run';
import { findSchedule } from './search';
import { isToolchains } from './sites';
import type { Group, Space } from './space';
import type { Thread } from './thread';

const MOST_PARTNERS = 2000;
/** A spent budget still lets an access be compared with this many. */
const FREE_PARTNERS = 32;
const MOST_SITES = 2 ** 26;
const MOST_SEARCHES = 64;

function keyOfSites(one: number, other: number): number {
  return Math.min(one, other) * MOST_SITES + Math.max(one, other);
}

/** Pairs each access with the earlier conflicting ones that it does not need, and searches for a witness. */
export class RaceDetector implements Detector {
  private readonly tallies = new Tallies();
  private readonly partners: number[] = [];
  /** The last event found racy, when one finding for each is wanted. */
  private racy = 0;

  constructor(
    private readonly monitor: ThreadMonitor,
    private readonly everyEvent: boolean = false,
  ) {}

  onAccess(position: number, thread: Thread, space: Space): void {
    const { run } = this.monitor;
    if (run.has(position, Flag.Quiet)) return;
    const op = run.opOf(position);
    const lastTime = thread.data.length > 0 ? this.lastTimeOf(position, space) : 0;
    this.scan(position, thread, space.writes, lastTime);
    if (isWrite(op)) this.scan(position, thread, space.reads, lastTime);
  }

  reset(): void {
    this.tallies.clear();
  }

  /** The thread's previous access at the same site, to the same bytes and under no other lock; or 0. */
  private lastTimeOf(position: number, space: Space): number {
    const { run, spaces } = this.monitor;
    const { partners } = this;
    spaces.groupOf(position, space).collectUnder(position, run.horizon - 1, partners);
    const last = partners.length === 1 ? partners[0] : 0;
    while (partners.length > 0) partners.pop();
    if (last === 0) return 0;
    const covers = run.has(last, Flag.Gapped)
      ? run.hasSameBytes(last, position)
      : run.loOf(last) <= run.loOf(position) && run.hiOf(last) >= run.hiOf(position);
    return covers && keepsLocks(run, last, position) ? last : 0;
  }

  private scan(position: number, thread: Thread, groups: readonly Group[], lastTime: number): void {
    const { run } = this.monitor;
    const { partners } = this;
    const lo = run.loOf(position);
    const hi = run.hiOf(position);
    const atomicWidth = isAtomic(run.opOf(position)) ? hi - lo : -1;
    for (let n = 0; n < groups.length; n++) {
      const group = groups[n];
      if (group.thread === thread.id || group.atomicWidth === atomicWidth || group.latest <= thread.seen(group.thread))
        continue;
      if (hi <= group.everLo || lo >= group.everHi) continue;
      if (group.earliest < run.horizon) this.noteIfForgotten(group, position, thread);
      // `total[0] += n` orders nothing, and would else be compared again with all that it met last time.
      const met = Math.min(lastTime, thread.data.at(group.thread));
      const since = Math.max(thread.seen(group.thread), met, run.horizon - 1, this.monitor.floor - 1);
      if (group.latest <= since) continue;
      group.collectUnder(position, since, partners);
      while (partners.length > 0) this.tryChain(partners.pop()!, position, since);
    }
  }

  /** Forgetting an access costs nothing if this one follows it or builds on it, shares its lock, or touches other bytes. */
  private noteIfForgotten(group: Group, position: number, thread: Thread): void {
    const { run, budget, floor } = this.monitor;
    const seen = Math.max(thread.seen(group.thread), thread.data.at(group.thread), floor - 1);
    if (seen >= group.forgottenUpTo) return;
    if (holdsLock(run, position, group.commonLock)) return;
    const [one, other] = [group.lastSite, run.siteOf(position)];
    const { sites } = this.monitor.options;
    if (sites && isToolchains(sites[one], sites[other])) return;
    if (run.rowWithin(position, group.everLo, group.everHi) === NO_ROW) return;
    const { touched } = group;
    if (touched && !run.rangesOf(position).some(([lo, hi]) => touched.mayOverlap(lo, hi, seen))) return;
    if (!this.tallies.has(keyOfSites(one, other))) budget.forgot(one, other);
  }

  private tryChain(latest: number, second: number, since: number): void {
    const { run, budget } = this.monitor;
    const { sites } = this.monitor.options;
    let searches = 0;
    for (let first = latest, steps = 0; first > since && this.racy !== second; steps++) {
      budget.spend(1);
      const isSpent = steps > FREE_PARTNERS && !budget.allows(run.end);
      if (isSpent || steps > MOST_PARTNERS || searches > MOST_SEARCHES)
        return budget.cutShort('races', run.siteOf(second));
      if (commonLock(run, first, second) !== 0) {
        first = earlierPastLock(run, first, second);
        continue;
      }
      if (sites && isToolchains(sites[run.siteOf(first)], sites[run.siteOf(second)])) return;
      const known = !this.everyEvent && this.tallies.has(this.keyOf(first, second));
      if (known && this.tallies.hasEnough(this.keyOf(first, second), second - first)) return;
      if (!run.has(first, Flag.Quiet) && run.overlap(first, second)) {
        if (this.tryPair(first, second, true) && !this.monitor.options.scalar) return;
        if (!known) searches++;
      }
      first = run.earlierAlike(first);
    }
  }

  private tryPair(first: number, second: number, mayWait: boolean): boolean {
    const { monitor } = this;
    const { run, budget, options } = monitor;
    // A live run does not record the order of unsynchronised accesses, so bringing them together is no reordering.
    const isUnordered = !options.scalar && options.k === 0 && !happensBefore(run, first, second);
    const found = findSchedule(run, { last: [first, second] }, isUnordered ? 1 : options.k, budget);
    if (found === 'unfinished' && mayWait) monitor.later(first, () => this.tryPair(first, second, false));
    if (found === 'budget' && !this.tallies.has(this.keyOf(first, second)))
      budget.cutShort('races', run.siteOf(second));
    if (typeof found === 'string') return false;
    if (this.everyEvent) this.racy = second;
    const tally = this.tallies.count(this.everyEvent ? second : this.keyOf(first, second));
    if (tally)
      monitor.announce(
        { kind: 'race', events: [first, second], observed: !happensBefore(run, first, second), tally },
        found,
      );
    return true;
  }

  private keyOf(first: number, second: number): number {
    return keyOfSites(this.monitor.run.siteOf(first), this.monitor.run.siteOf(second));
  }
}
