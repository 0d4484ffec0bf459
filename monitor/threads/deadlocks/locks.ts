/** What the source says of the taking of a lock. */
import { SiteFlag } from '../../../vocabulary/sites';
import type { ThreadRun } from '../run';
import type { ThreadSites } from '../sites';

/** Whether the code would wait there if the lock were taken, and not give up. */
export function blocks(sites: ThreadSites, position: number): boolean {
  const { flags, caller } = sites.of(position);
  return (flags & SiteFlag.Retries) !== 0 || ((caller?.flags ?? 0) & SiteFlag.Repeated) !== 0;
}

/** A count that goes up from 0, or down to more than 0, lets others in too. */
export function excludes(run: ThreadRun, sites: ThreadSites, opener: number): boolean {
  const after = run.valueAfter(opener);
  const isTested = sites.has(opener, SiteFlag.Guard | SiteFlag.Result) && !sites.has(opener, SiteFlag.Unused);
  return after === 0 || (isTested && (after < 0 || !sites.has(opener, SiteFlag.Derived)));
}
