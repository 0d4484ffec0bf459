/** What the plugin's knowledge of the source says about an event of a run of threads. */
import { Flag, Op, isAccess, isAtomic } from '../../vocabulary/events';
import { type Site, SiteFlag, SiteTrait, chainOf, dependsByBranch } from '../../vocabulary/sites';
import { heldAt } from './held';
import type { ThreadRun } from './run';

const HEEDED = SiteFlag.Guard | SiteFlag.Judged | SiteFlag.Result;
const MOST_STEPS_BACK = 64;

/**
 * Whether the thread would go the same way whatever the event read: `total[0] += n`, or an `Atomics.add` whose result
 * is unused. It needs no writer, though whoever later branches on what it wrote does.
 */
export function steersNothing(op: Op, { flags }: Site): boolean {
  if (op === Op.Update) return (flags & SiteFlag.Unused) !== 0 && (flags & SiteFlag.Derived) !== 0;
  return op === Op.Read && (flags & SiteFlag.Contained) !== 0 && !(flags & HEEDED);
}

export function isOfLibrary({ traits = 0 }: Site): boolean {
  return (traits & (SiteTrait.Unwatched | SiteTrait.Library)) !== 0;
}

export function isUnwatched({ traits = 0 }: Site): boolean {
  return (traits & SiteTrait.Unwatched) !== 0;
}

/**
 * Whether a race in compiled code is its toolchain's business: it lies wholly in a library, or is between a `volatile`
 * access and an atomic one. Neither the module nor the JavaScript that a package has round it can mark one as such.
 */
export function isToolchains(one: Site, other: Site): boolean {
  const isAtomicAndVolatile = (atomic: Site, plain: Site): boolean =>
    atomic.kind === 'call' && ((atomic.traits ?? 0) & SiteTrait.Compiled) !== 0 && !(plain.flags & SiteFlag.Selected);
  const shared = (one.traits ?? 0) & (other.traits ?? 0);
  return (shared & SiteTrait.Library) !== 0 || isAtomicAndVolatile(one, other) || isAtomicAndVolatile(other, one);
}

export class ThreadSites {
  constructor(
    private readonly run: ThreadRun,
    private readonly sites: readonly Site[],
  ) {}

  of(position: number): Site {
    return this.sites[this.run.siteOf(position)];
  }

  /** Whether the event's site has any of these flags. */
  has(position: number, flags: number): boolean {
    return (this.of(position).flags & flags) !== 0;
  }

  /** The same place in the source, whoever called it. */
  isSame(one: number, other: number): boolean {
    return this.of(one).index === this.of(other).index && this.of(one).unit === this.of(other).unit;
  }

  /** The site and its callers. A plain access has no stack of its own, but the lock around it was taken under the same callers. */
  levelsOf(position: number): Site[] {
    const { run } = this;
    const opener = run.heldBy(position);
    const site = this.of(position);
    return site.caller || opener < run.horizon ? chainOf(site) : [site, ...chainOf(this.of(opener)).slice(1)];
  }

  /** The sites that have the value of a read: its own, and the calls that it may be returned from. */
  carriersOf(read: number): Site[] {
    return this.has(read, SiteFlag.Result) ? this.levelsOf(read) : [this.of(read)];
  }

  /** Whether a read's value may decide a branch. */
  isCheck(position: number): boolean {
    const op = this.run.opOf(position);
    const reads = isAccess(op) && op !== Op.Write && op !== Op.Store && op !== Op.Wait;
    return reads && !this.run.has(position, Flag.Inert) && this.has(position, HEEDED);
  }

  decides(check: number, position: number): boolean {
    const sources = this.carriersOf(check);
    return this.levelsOf(position).some((sink) => sources.some((source) => dependsByBranch(sink, source)));
  }

  /** A wait that only passes time, as `Atomics.wait(idle, 0, 0, 10)` does. */
  isNap(position: number): boolean {
    return this.run.opOf(position) === Op.Wait && !this.has(position, SiteFlag.Sleeps | SiteFlag.Retries);
  }

  /** The last few events of a thread before one, newest first, without its naps. */
  *before(position: number, most: number = MOST_STEPS_BACK): Generator<number> {
    const { run } = this;
    for (
      let earlier = run.previousOf(position);
      earlier >= run.horizon && most-- > 0;
      earlier = run.previousOf(earlier)
    )
      if (!this.isNap(earlier)) yield earlier;
  }

  /** The nearest of those, or 0. */
  previous(position: number): number {
    const earlier = this.run.previousOf(position);
    return earlier >= this.run.horizon && this.isNap(earlier) ? (this.before(position).next().value ?? 0) : earlier;
  }

  /** The taking of the outermost lock around an event, or else the event itself. */
  outermostLockOf(position: number): number {
    return heldAt(this.run, position).findLast((opener) => this.has(opener, SiteFlag.Retries)) ?? position;
  }

  /** Where the loop that ended in an atomic operation began: its first look at the cell. */
  startOfTries(position: number): number {
    const { run } = this;
    let start = position;
    for (const earlier of this.before(position)) {
      const op = run.opOf(earlier);
      const isTry =
        op === Op.Wake ||
        (isAtomic(op) && run.valueBefore(earlier) === run.valueAfter(earlier)) ||
        run.has(earlier, Flag.Compare);
      if (
        !isTry ||
        run.cellOf(earlier) !== run.cellOf(position) ||
        this.of(earlier).caller !== this.of(position).caller
      )
        break;
      start = earlier;
    }
    return start;
  }
}
