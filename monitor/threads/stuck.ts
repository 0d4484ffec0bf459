/** Who waits for what, when a thread is asleep with no time-out. */
import { Op } from '../../vocabulary/events';
import { type Access, type Sleeper, threadName } from '../../vocabulary/findings';
import { SiteFlag, chainOf, placeOf } from '../../vocabulary/sites';
import { excludes } from './deadlocks/locks';
import type { ThreadMonitor } from './monitor';
import { ThreadSites } from './sites';

/** Returns nothing unless the thread's last event is such a wait. */
export function sleeperOf(monitor: ThreadMonitor, thread: number): Sleeper | undefined {
  const { run } = monitor;
  const sites = new ThreadSites(run, monitor.options.sites!);
  const { last } = monitor.thread(thread);
  if (last < run.horizon || run.opOf(last) !== Op.Wait || !sites.has(last, SiteFlag.Endless)) return undefined;
  const accessAt = (position: number, op: string): Access => {
    const [site, ...callers] = chainOf(sites.of(position));
    const stack = callers.filter(({ line }) => line > 0).map(placeOf);
    return { op, thread: threadName(run.threadOf(position)), text: site.text, ...placeOf(site), stack };
  };
  const { value, writer, opener } = monitor.cellOf(last);
  const isHeld = opener >= run.horizon && run.opOf(opener) === Op.Update && excludes(run, sites, opener);
  const change = isHeld ? opener : writer;
  return {
    wait: accessAt(last, 'wait'),
    value,
    change: change >= run.horizon ? { ...accessAt(change, 'write'), isHeld } : undefined,
  };
}
