/** Holds for a window in a store: the first call's answer is held until the other call has had its own. */
import { Flag } from '../../vocabulary/events';
import { type Point, type WindowHold, siteKey, storeCallKey, wordsFor } from '../../vocabulary/plans';
import type { Site } from '../../vocabulary/sites';
import type { History } from '../tasks/history';
import type { TaskMonitor } from '../tasks/monitor';

export function keyOfStoreCall(history: History, position: number): string {
  return storeCallKey(
    history.levelsOf(position).map(({ site }) => site),
    history.verbOf(position),
  );
}

/** `events` are the opening, the intruder and the closing. */
export function holdInStore(
  monitor: TaskMonitor,
  thread: number,
  events: readonly number[],
  openingSite: Site,
): WindowHold {
  const { history, limits } = monitor;
  const { run } = history;
  const pointOf = (position: number): Point => ({
    thread,
    site: keyOfStoreCall(history, position),
    count: 0,
    where: wordsFor(history.siteOf(position)),
  });
  const [at, until, closing] = events.map(pointOf);
  for (let other = limits.floor; other < events[0]; other++)
    if (
      run.siteOf(other) === run.siteOf(events[0]) &&
      run.has(other, Flag.Stored) &&
      keyOfStoreCall(history, other) === at.site
    )
      at.count++;
  return { kind: 'window', at, level: siteKey(openingSite), until: [until], closing };
}
