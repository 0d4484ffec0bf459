/**
 * What is kept of the events that a long run has to forget. Only an access that came after a wait can be overtaken,
 * so those are kept, and the run is incomplete only if a later access meets one.
 */
import { Flag, Op } from '../../vocabulary/events';
import { type Site, SiteFlag } from '../../vocabulary/sites';
import type { Budget } from '../budget';
import { Access } from './access';
import type { History } from './history';
import { Operation } from './operations';
import { MOST_WRITES_BACK } from './pairs';
import { sharedCall } from './shared-call';

/** An access that another task could have got in before. */
interface Closing {
  position: number;
  site: number;
  lo: number;
  hi: number;
  isWrite: boolean;
  /** How often its place has been written since. */
  laterWrites: number;
  /** The sites of its windows' openings. With none, only a write of the same kind or a shutdown can harm it. */
  openings: Site[];
}

/** As with pairs, a site's first accesses in each test stand for its later ones. */
const MOST_PER_SITE = 64;
const MOST_ACCESSES_BACK = 16;

export class DistantAccesses {
  private readonly byObject = new Map<number, Closing[]>();
  private readonly counts = new Map<number, number>();
  private kept = 0;

  constructor(
    private readonly history: History,
    private readonly budget: Budget,
  ) {}

  separate(): void {
    this.byObject.clear();
    this.counts.clear();
  }

  /** Looks at the oldest events from `floor` on, while the windows that they close are still remembered. */
  keepOldest(floor: number): void {
    const { run } = this.history;
    const last = run.end - run.capacity / 2;
    if (run.end < run.capacity - run.capacity / 4) return;
    for (let position = Math.max(this.kept + 1, floor); position <= last; position++)
      if (run.opOf(position) <= Op.Write && run.threadOf(position) >= floor && !run.has(position, Flag.Stored))
        this.keep(position, floor);
    this.kept = Math.max(this.kept, last);
  }

  /** Visits the sites of the forgotten accesses that this one could have harmed. */
  forEachRival(position: number, visit: (site: number) => void): void {
    const { run } = this.history;
    const closings = this.byObject.get(run.spaceOf(position));
    if (!closings) return;
    const access = new Access(this.history, position);
    const isShutdown = (): boolean => access.wipes || access.levels.some(({ site }) => site.flags & SiteFlag.Teardown);
    for (const { position: then, site, lo, hi, isWrite, laterWrites, openings } of closings) {
      const conflicts = (isWrite || access.isWrite) && lo < run.hiOf(position) && run.loOf(position) < hi;
      const isNearest = laterWrites < (access.isWrite ? MOST_WRITES_BACK : 1);
      if (then >= run.horizon || !conflicts || !isNearest) continue;
      const breaksWindow = openings.length > 0 && (access.isWrite || openings.includes(access.site));
      if (breaksWindow || site === run.siteOf(position) || isShutdown()) visit(site);
    }
  }

  private keep(position: number, floor: number): void {
    const { run } = this.history;
    const site = run.siteOf(position);
    if (run.opOf(position) === Op.Write && this.byObject.size > 0) this.countWrite(position);
    if (!(this.history.siteOf(position).flags & SiteFlag.Selected)) return;
    const count = this.counts.get(site) ?? 0;
    if (count >= MOST_PER_SITE || run.has(position, Flag.Quiet)) return;
    const access = new Access(this.history, position);
    this.counts.set(site, count + 1);
    const openings = this.openingsOf(access, floor);
    const isExposed = access.isWrite ? access.isAt(SiteFlag.FromWait) : access.isDereferenced;
    if (openings.length === 0 && !(isExposed && new Operation(access, this.budget, floor).waiter)) return;
    const closing = {
      position,
      site,
      lo: run.loOf(position),
      hi: run.hiOf(position),
      isWrite: access.isWrite,
      laterWrites: 0,
      openings,
    };
    if (!this.byObject.get(access.object)?.push(closing)) this.byObject.set(access.object, [closing]);
  }

  private countWrite(position: number): void {
    const { run } = this.history;
    const closings = this.byObject.get(run.spaceOf(position));
    for (let i = 0; closings && i < closings.length; i++)
      if (closings[i].lo < run.hiOf(position) && run.loOf(position) < closings[i].hi) closings[i].laterWrites++;
  }

  /** A quick guess at the access's windows, which leaves out the question of whether Node orders their turns. */
  private openingsOf(access: Access, floor: number): Site[] {
    const sites: Site[] = [];
    let steps = 0;
    this.history.forEachEarlier(access.position, floor, (position) => {
      const opening = access.at(position);
      const isRelied = opening.isWrite
        ? access.isRead
        : access.wipes || opening.isAt(SiteFlag.Source | SiteFlag.Result);
      const isCandidate =
        isRelied && opening.turn !== access.turn && !opening.commutes && !sites.includes(opening.site);
      if (isCandidate && sharedCall(opening, access)) sites.push(opening.site);
      const isOwnWrite = opening.isWrite && opening.turn === access.turn;
      return !isOwnWrite && ++steps < MOST_ACCESSES_BACK;
    });
    return sites;
  }
}
