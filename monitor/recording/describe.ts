import { Op, isWrite } from '../../vocabulary/events';
import type { Access, Finding, Step } from '../../vocabulary/findings';
import { idOf } from '../../vocabulary/hash';
import { identityOf } from '../../vocabulary/plans';
import { type Place, type Site, chainOf, placeOf } from '../../vocabulary/sites';
import type { Prediction } from '../prediction';
import type { Range } from '../run';
import { stepsOf } from '../steps';

/** Puts names to the numbers in a prediction. */
export interface Names {
  site(position: number): Site;
  thread(id: number): string;
  mark?(position: number): string | undefined;
  origin(id: number): (Place & { request?: string }) | undefined;
}

const OP_NAMES = new Map([
  [Op.Mark, 'mark'],
  [Op.Wait, 'wait'],
  [Op.Notify, 'notify'],
]);

function textOf({ label, text }: Site): string {
  return label ?? text;
}

function accessOf({ run, kind, harm, events, inStore }: Prediction, position: number, names: Names): Access {
  const site = names.site(position);
  const op = run.opOf(position);
  const stack = chainOf(site)
    .slice(1)
    .filter(({ line }) => line > 0)
    .map(placeOf);
  return {
    op: kind === 'deadlock' ? 'acquire' : (OP_NAMES.get(op) ?? (isWrite(op) ? 'write' : 'read')),
    thread: names.thread(run.threadOf(position)),
    ...placeOf(site),
    // Locks that one line takes in turn have the same text.
    text:
      kind === 'deadlock' && !harm
        ? `${textOf(site)} (byte ${run.loOf(position)})`
        : (inStore?.name ?? names.mark?.(position) ?? textOf(site)),
    ...(inStore && { statement: inStore.statements[events.indexOf(position)] }),
    ...((stack.length > 0 || kind === 'deadlock') && { stack: stack.length > 0 ? stack : [placeOf(site)] }),
  };
}

function stepsFor(prediction: Prediction, names: Names): Step[] {
  const steps = stepsOf(prediction);
  const observed = steps.map(({ position }) => position).sort((a, b) => a - b);
  return steps.map(({ position, action, slice, skipped }) => {
    const site = names.site(position);
    const access = prediction.events.indexOf(position);
    // The line inside a mutex tells less than the line that called it.
    const place = placeOf(access < 0 || prediction.kind === 'deadlock' ? (site.caller ?? site) : site);
    return {
      thread: names.thread(prediction.run.threadOf(position)),
      action,
      text: prediction.inStore?.name ?? names.mark?.(position) ?? textOf(site),
      ...place,
      slice,
      observed: observed.indexOf(position),
      ...(skipped && { skipped }),
      ...(access >= 0 && { access }),
    };
  });
}

function commonBytesOf({ run, events: [first, second] }: Prediction): Range {
  const [one, other] = run.meetingOf(first, second);
  return [Math.max(one[0], other[0]), Math.min(one[1], other[1])];
}

export function describe(prediction: Prediction, names: Names): Finding {
  const { run, kind, events, witness, observed, tally } = prediction;
  const sites = events.map((position) => names.site(position));
  const threads = [...new Set(events.map((position) => run.threadOf(position)))];
  // Accesses that nothing ordered have no order in a live run, so one slice holds their witness.
  const isAsObserved = observed && kind === 'race';
  const cuts: Record<string, number[]> = {};
  for (const [thread, counts] of witness.cuts) {
    const name = names.thread(thread);
    cuts[name] = (isAsObserved ? counts.slice(-1) : counts).map((count, slice) => count + (cuts[name]?.[slice] ?? 0));
  }
  // One window is one finding, whoever breaks it.
  const identifying =
    kind === 'deadlock' || kind === 'wakeup'
      ? sites.flatMap((site) => chainOf(site).slice(0, 2))
      : kind !== 'atomicity'
        ? sites
        : [prediction.view?.openingSite ?? sites[0], prediction.view?.closingSite ?? sites[2]];
  const origins = threads.flatMap((thread) =>
    names.origin(thread) ? [[names.thread(thread), names.origin(thread)]] : [],
  );
  return {
    id: idOf(prediction.rule ?? kind, identifying.map(identityOf)),
    kind,
    evidence: observed ? 'observed' : 'predicted',
    k: isAsObserved ? 0 : witness.k,
    target:
      prediction.rule ??
      prediction.inStore?.name ??
      (sites.length === 2 && prediction.view ? sites.toReversed() : sites).map(textOf).find((text) => text !== '') ??
      'shared memory',
    count: tally.count,
    ...(prediction.window && { window: prediction.window }),
    ...(prediction.harm && { harm: prediction.harm }),
    ...(prediction.inStore && { store: prediction.inStore.store, assumed: prediction.inStore.assumed }),
    ...(prediction.view?.waitSite && !prediction.inStore && { waited: placeOf(prediction.view.waitSite) }),
    ...(kind === 'race' && { bytes: commonBytesOf(prediction) }),
    accesses: events.map((position) => accessOf(prediction, position, names)),
    origins: Object.fromEntries(origins),
    witness: { cuts, steps: stepsFor(prediction, names).map((step) => (isAsObserved ? { ...step, slice: 0 } : step)) },
  };
}
