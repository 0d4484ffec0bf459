import { Op, isAtomic, isWrite } from '../vocabulary/events';
import type { Prediction } from './prediction';
import type { Run } from './run';
import { heldAt } from './threads/held';
import { ThreadRun } from './threads/run';

export interface RawStep {
  position: number;
  action: string;
  slice: number;
  skipped: boolean;
}

const NEARBY = 200;

function opensEpisode(run: ThreadRun, position: number): boolean {
  return isAtomic(run.opOf(position)) && run.openerOf(position) === position;
}

function actionOf(run: Run, position: number): string {
  const op = run.opOf(position);
  if (!(run instanceof ThreadRun) || !isAtomic(op)) return op === Op.Mark ? 'marks' : isWrite(op) ? 'writes' : 'reads';
  const opener = run.openerOf(position);
  if (op === Op.Update && opensEpisode(run, position)) return 'takes';
  if (opener >= run.horizon && run.closerOf(opener) === position && run.opOf(opener) === Op.Update) return 'releases';
  return isWrite(op) ? 'writes' : 'reads';
}

/** The critical sections that a thread was in, or had just left, at an event; and the next one that it entered. */
function episodesAround(run: ThreadRun, position: number, end: number): number[] {
  const openers = heldAt(run, position).filter((opener) => run.closerOf(opener) !== 0);
  const isSection = (event: number): boolean =>
    opensEpisode(run, event) && run.opOf(event) === Op.Update && run.closerOf(event) !== 0;
  let earlier = run.previousOf(position);
  for (let steps = 0; earlier >= run.horizon && steps < NEARBY && !isSection(earlier); steps++)
    earlier = run.previousOf(earlier);
  if (earlier >= run.horizon && isSection(earlier)) openers.push(earlier);
  for (let later = position + 1; later < end; later++) {
    if (run.threadOf(later) !== run.threadOf(position) || !isSection(later)) continue;
    openers.push(later);
    break;
  }
  return openers;
}

/** The takings and releases, near some events, of the locks that more than one of their threads took. */
function contendedSections(run: ThreadRun, events: readonly number[]): number[] {
  const openers = events.flatMap((position) => episodesAround(run, position, Math.max(...events)));
  const isRival = (one: number, other: number): boolean =>
    run.cellOf(other) === run.cellOf(one) && run.threadOf(other) !== run.threadOf(one);
  return openers
    .filter((opener) => openers.some((other) => isRival(opener, other)))
    .flatMap((opener) => [opener, run.closerOf(opener)]);
}

/** Picks the few events worth showing, in the witness's order; those that it does not run come last. */
export function stepsOf({ run, kind, events, witness }: Prediction): RawStep[] {
  const sections = run instanceof ThreadRun && kind !== 'deadlock' ? contendedSections(run, events) : [];
  const shown = new Set([...events, ...sections]);
  const step = (position: number, slice: number, skipped: boolean): RawStep => ({
    position,
    action: kind === 'deadlock' && events.indexOf(position) % 2 === 1 ? 'waits for' : actionOf(run, position),
    slice,
    skipped,
  });
  const inOrder = [...shown].sort((a, b) => a - b);
  const steps = inOrder.filter((position) => position < witness.start).map((position) => step(position, 0, false));
  let slice = 0;
  witness.order.forEach((position, i) => {
    if (position < witness.order[i - 1]) slice++;
    if (shown.has(position)) steps.push(step(position, slice, false));
  });
  return [
    ...steps,
    ...inOrder
      .filter((position) => !steps.some((ran) => ran.position === position))
      .map((position) => step(position, slice, true)),
  ];
}
