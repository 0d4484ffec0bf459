import { type Site, chainOf, placeOf } from '../../vocabulary/sites';
import type { Prediction } from '../prediction';
import { isVisibleFrom } from '../tasks/calls';
import type { History } from '../tasks/history';
import type { Names } from './describe';

const DEEPEST_STACK = 8;

function callersOf(history: History, position: number): Site[] {
  const callers: Site[] = [];
  history.levelsOf(position).forEach(({ site }, depth) => {
    const isOwn = depth === 0 && site === history.siteOf(position);
    if (!isOwn && site.line > 0 && site !== callers.at(-1)) callers.push(site);
  });
  return callers;
}

/** A task is named after its first turn in the finding, so the two ends of a window share a name. */
export function taskNames(
  history: History,
  { events, kind, view }: Prediction,
  prefix: string,
  requestName: (request: number) => string,
): Names {
  const { run } = history;
  const turnOf = (turn: number): number =>
    kind === 'atomicity' && events.length === 3 && turn === run.threadOf(events[2]) ? run.threadOf(events[0]) : turn;
  return {
    site(position) {
      if (!view) return history.siteOf(position);
      const chain = [history.siteOf(position), ...callersOf(history, position)];
      // A window's access inside another package is shown at the call that leads into it.
      const first = Math.max(
        0,
        chain.findIndex((site) => isVisibleFrom(site, events.length === 3 ? view.closingSite : site)),
      );
      const owned = chain.findLastIndex((site) => site === view.openingSite || site === view.closingSite);
      const from = first > 0 && owned > first ? owned : first;
      return chain.slice(from, from + 1 + DEEPEST_STACK).reduceRight((caller, site) => ({ ...site, caller }));
    },
    thread: (turn) => `${prefix}task-${history.numberOf(turnOf(turn))}`,
    origin(turn) {
      const position = events.find((event) => run.threadOf(event) === turnOf(turn))!;
      const place = placeOf(callersOf(history, position).at(-1) ?? chainOf(history.siteOf(position)).at(-1)!);
      return history.requestOf(turn) === 0 ? place : { ...place, request: requestName(history.requestOf(turn)) };
    },
  };
}
