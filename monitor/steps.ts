import { Op, isAtomic, isWrite } from './events';
import type { Prediction } from './prediction';
import type { Run } from './run';
import { heldAt } from './threads/thread';

export interface RawStep {
  position: number;
  action: string;
  slice: number;
  skipped: boolean;
}

const NEARBY = 200;

function opensEpisode(run: Run, position: number): boolean {
  return isAtomic(run.opOf(position)) && run.episode[position & run.mask] === position;
}

function actionOf(run: Run, position: number): string {
  const op = run.opOf(position);
  const opener = run.episode[position & run.mask];
  if (op === Op.Update && opensEpisode(run, position)) return 'takes';
  if (opener >= run.horizon && run.closer[opener & run.mask] === position && run.opOf(opener) === Op.Update)
    return 'releases';
  return op === Op.Mark ? 'marks' : isWrite(op) ? 'writes' : 'reads';
}

/** The critical sections that a thread was in, or had just left, at an event; and the next one that it entered. */
function episodesAround(run: Run, position: number, end: number): number[] {
  const openers = heldAt(run, position).filter((opener) => run.closer[opener & run.mask] !== 0);
  const isSection = (event: number): boolean =>
    opensEpisode(run, event) && run.opOf(event) === Op.Update && run.closer[event & run.mask] !== 0;
  let earlier = run.previous[position & run.mask];
  for (let steps = 0; earlier >= run.horizon && steps < NEARBY && !isSection(earlier); steps++)
    earlier = run.previous[earlier & run.mask];
  if (earlier >= run.horizon && isSection(earlier)) openers.push(earlier);
  for (let later = position + 1; later < end; later++) {
    if (run.threadOf(later) !== run.threadOf(position) || !isSection(later)) continue;
    openers.push(later);
    break;
  }
  return openers;
}

/** Picks the few events worth showing, in the witness's order; those that it does not run come last. */
export function stepsOf({ run, kind, events, witness }: Prediction): RawStep[] {
  const end = Math.max(...events);
  const openers = kind === 'deadlock' ? [] : events.flatMap((position) => episodesAround(run, position, end));
  const contended = openers.filter((opener) =>
    openers.some((other) => run.cellOf(other) === run.cellOf(opener) && run.threadOf(other) !== run.threadOf(opener)),
  );
  const shown = new Set([...events, ...contended.flatMap((opener) => [opener, run.closer[opener & run.mask]])]);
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
