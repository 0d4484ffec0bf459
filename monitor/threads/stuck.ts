/** Who waits for what, when threads are asleep with no time-out. */
import { Op } from '../../vocabulary/events';
import { type Site, SiteFlag } from '../../vocabulary/sites';
import { heldAt } from './held';
import type { ThreadMonitor } from './monitor';
import { ThreadSites } from './sites';

export interface Sleeper {
  thread: number;
  wait: Site;
  /** What the cell holds. */
  value: number;
  /** The thread that last changed the cell, and where. It holds the lock, if the cell is one. */
  changedBy?: { thread: number; site: Site; isHolding: boolean };
}

/** Returns nothing unless the thread's last event is such a wait. */
export function sleeperOf(monitor: ThreadMonitor, thread: number): Sleeper | undefined {
  const { run } = monitor;
  const sites = new ThreadSites(run, monitor.options.sites!);
  const { last } = monitor.thread(thread);
  if (last < run.horizon || run.opOf(last) !== Op.Wait || !sites.has(last, SiteFlag.Endless)) return undefined;
  const { value, writer, opener } = monitor.cellOf(last);
  const isHolding =
    opener >= run.horizon &&
    sites.has(opener, SiteFlag.Retries) &&
    heldAt(run, monitor.thread(run.threadOf(opener)).last).includes(opener);
  const change = isHolding ? opener : writer;
  const changedBy =
    change >= run.horizon ? { thread: run.threadOf(change), site: sites.of(change), isHolding } : undefined;
  return { thread, wait: sites.of(last), value, changedBy };
}
