/** The built-in searches on a trace, in one pass. */
import { Flag, Op } from '../../vocabulary/events';
import type { Finding } from '../../vocabulary/findings';
import { Budget } from '../budget';
import type { Prediction } from '../prediction';
import { capacityFor } from '../run';
import { stepsOf } from '../steps';
import { CycleDetector } from '../threads/deadlocks/cycles';
import { ThreadMonitor } from '../threads/monitor';
import { RaceDetector } from '../threads/races';
import { WindowDetector } from '../threads/atomicity/windows';
import { Effect, type Numbered, Numbering, type Trace } from './event';
import { type Subject, type Verdict, traceFinding } from './findings';

export interface FastOptions {
  kind: 'race' | 'atomicity' | 'deadlock';
  k: number;
  all: boolean;
  memoryMb: number;
}

const OP_NAMES = new Map([
  [Op.Read, 'r'],
  [Op.Write, 'w'],
  [Op.Update, 'acq'],
  [Op.Store, 'rel'],
]);
const ZERO = 48;
const NAMED_SITES = 2 ** 25;

/** A numeric site is its own number, so that a trace with a new site on every line needs no table. */
class SiteNumbers {
  private readonly numbers = new Map<string, number>();
  private readonly names: string[] = [];

  numberOf(site: string): number {
    let number = site.length > 0 && site.length < 8 && site.charCodeAt(0) !== ZERO ? 0 : -1;
    for (let i = 0; i < site.length && number >= 0; i++) {
      const digit = site.charCodeAt(i) - ZERO;
      number = digit >= 0 && digit <= 9 ? 10 * number + digit : -1;
    }
    if (number >= 0) return number;
    if (!this.numbers.has(site)) this.numbers.set(site, NAMED_SITES + this.names.push(site) - 1);
    return this.numbers.get(site)!;
  }

  nameOf(number: number): string {
    return number < NAMED_SITES ? String(number) : this.names[number - NAMED_SITES];
  }
}

function feed(monitor: ThreadMonitor, { thread, effect, object }: Numbered, site: number): void {
  if (effect === Effect.Read || effect === Effect.Write) {
    monitor.plain(thread, effect === Effect.Read ? Op.Read : Op.Write, site, object, 0, 1);
  } else if (effect === Effect.Acquire || effect === Effect.Release) {
    const isAcquire = effect === Effect.Acquire;
    // A declared lock is a cell that rests at 0.
    const op = isAcquire ? Op.Update : Op.Store;
    const after = isAcquire ? 1 : 0;
    monitor.atomic(thread, { op, site, space: object, lo: 0, width: 1, before: 1 - after, after, flags: Flag.None });
  } else if (effect === Effect.Fork) {
    monitor.gate(object, monitor.step(thread, Op.Signal, site));
  } else {
    const joined = effect === Effect.Join ? monitor.thread(object) : undefined;
    if (joined) for (const position of [joined.last, ...joined.gates]) monitor.gate(thread, position);
    monitor.step(thread, effect === Effect.Begin ? Op.Begin : effect === Effect.End ? Op.End : Op.Nothing, site);
  }
}

export function checkFast(trace: Trace, { kind, k, all, memoryMb }: FastOptions): Verdict {
  const numbering = new Numbering();
  const sites = new SiteNumbers();
  const budget = new Budget(all ? 20 : 4);
  budget.nameOf = (site) => `site ${sites.nameOf(site)}`;
  const found: [Finding, Prediction['tally']][] = [];
  const onPrediction = (prediction: Prediction): void => {
    const { run, events, witness, observed, window, tally } = prediction;
    const subjectAt = (position: number): Subject => ({
      index: position - 1,
      event: {
        thread: numbering.threadNames[run.threadOf(position)],
        op: OP_NAMES.get(run.opOf(position))!,
        target: numbering.objectNames[run.spaceOf(position)],
        site: sites.nameOf(run.siteOf(position)),
      },
    });
    const cuts = Object.fromEntries(
      [...witness.cuts].map(([thread, counts]) => [numbering.threadNames[thread], counts]),
    );
    const finding = traceFinding(kind, events.map(subjectAt), cuts, witness.k, observed, all);
    const steps = stepsOf(prediction);
    const inRun = steps.map(({ position }) => position).sort((a, b) => a - b);
    finding.witness.steps = steps.map(({ position, action, slice, skipped }) => {
      const {
        event: { thread, target = '', site },
        index,
      } = subjectAt(position);
      return {
        thread,
        action,
        text: target,
        event: index,
        site,
        slice,
        observed: inRun.indexOf(position),
        ...(skipped && { skipped }),
      };
    });
    found.push([{ ...finding, ...(window && { window }) }, tally]);
  };
  const monitor = new ThreadMonitor({ k, capacity: capacityFor(memoryMb), scalar: true }, budget, onPrediction);
  monitor.detectors.add(
    kind === 'race'
      ? new RaceDetector(monitor, all)
      : kind === 'deadlock'
        ? new CycleDetector(monitor)
        : new WindowDetector(monitor),
  );
  for (const event of trace) {
    if (monitor.isFull) {
      budget.limits.add('Only the first two billion events were checked.');
      break;
    }
    feed(monitor, numbering.number(event), sites.numberOf(event.site ?? ''));
  }
  monitor.finish();
  const findings = found.map(([finding, { count }]) => ({ ...finding, count }));
  return {
    findings,
    limits: [...budget.limits],
    stats: { events: numbering.length, threads: numbering.threadNames.length, tasks: 0 },
  };
}
