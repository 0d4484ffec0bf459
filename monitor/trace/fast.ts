/** The built-in searches on a trace, which go through it in order and remember only its latest events. */
import { Flag, Op } from '../../vocabulary/events';
import type { Finding } from '../../vocabulary/findings';
import { Budget } from '../budget';
import type { Prediction } from '../prediction';
import { capacityFor, grown } from '../run';
import { stepsOf } from '../steps';
import { CycleDetector } from '../threads/deadlocks/cycles';
import { ThreadMonitor } from '../threads/monitor';
import { RaceDetector } from '../threads/races';
import { WindowDetector } from '../threads/atomicity/windows';
import { Discipline } from './discipline';
import { Effect, Numbering, type Trace } from './event';
import { type Subject, type Verdict, traceFinding } from './findings';
import { type EventSink, type Scratch, Tape } from './tape';

export interface FastOptions {
  kind: 'race' | 'atomicity' | 'deadlock';
  k: number;
  all: boolean;
  memoryMb: number;
  scratch: Scratch | undefined;
}

/** One pass over a trace's events. Its names are known no later than the events that use them. */
interface Pass {
  numbering: Numbering;
  sites: SiteNumbers;
  play(sink: EventSink): void;
}

const OP_NAMES = new Map([
  [Op.Read, 'r'],
  [Op.Write, 'w'],
  [Op.Update, 'acq'],
  [Op.Store, 'rel'],
]);
const ZERO = 48;
const NAMED_SITES = 2 ** 25;
/** A first pass is often the only one, and then has no use for the sites' names. */
const MOST_NAMES_FOR_TAPE = 1 << 16;

/** A numeric site is its own number, so that a trace with a new site on every line needs no table. */
class SiteNumbers {
  private readonly numbers = new Map<string, number>();
  readonly names: string[] = [];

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

function feed(monitor: ThreadMonitor, thread: number, effect: Effect, object: number, site: number): void {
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

/** The variables that cannot race. All that the monitor needs of one is the write that a read sees. */
class ClearedVariables {
  private writes: Int32Array = new Int32Array(1);

  constructor(
    private readonly discipline: Discipline,
    private readonly monitor: ThreadMonitor,
  ) {}

  /** Returns false for any other event. */
  feed(thread: number, effect: Effect, object: number, site: number): boolean {
    if ((effect !== Effect.Read && effect !== Effect.Write) || this.discipline.mayRace(object)) return false;
    if (object >= this.writes.length) this.writes = grown(this.writes, 2 * object);
    if (effect === Effect.Read) this.monitor.cleared(thread, Op.Read, site, object, this.writes[object]);
    else this.writes[object] = this.monitor.cleared(thread, Op.Write, site, object, 0);
    return true;
  }
}

function statsOf({ length, threadNames }: Numbering): Verdict['stats'] {
  return { events: length, threads: threadNames.length, tasks: 0 };
}

function reading(trace: Trace): Pass {
  const [numbering, sites] = [new Numbering(), new SiteNumbers()];
  const play = (sink: EventSink): void => {
    for (const event of trace) {
      const { thread, effect, object } = numbering.number(event);
      sink(thread, effect, object, sites.numberOf(event.site ?? ''));
    }
  };
  return { numbering, sites, play };
}

export function checkFast(trace: Trace, options: FastOptions): Verdict {
  if (options.kind !== 'race') return search(reading(trace), options, undefined);
  const [numbering, sites] = [new Numbering(), new SiteNumbers()];
  const discipline = new Discipline();
  const tape = new Tape(options.scratch);
  for (const event of trace) {
    const numbered = numbering.number(event);
    discipline.take(numbered);
    if (discipline.isOverwhelmed) return search(reading(trace), options, undefined);
    if (sites.names.length > MOST_NAMES_FOR_TAPE) tape.isWhole = false;
    if (tape.isWhole) tape.add(numbered.thread, numbered.effect, numbered.object, sites.numberOf(event.site ?? ''));
  }
  if (discipline.isKept) return { findings: [], limits: [], stats: statsOf(numbering) };
  return search(
    tape.isWhole ? { numbering, sites, play: (sink) => tape.play(sink) } : reading(trace),
    options,
    discipline,
  );
}

function search(
  { numbering, sites, play }: Pass,
  { kind, k, all, memoryMb }: FastOptions,
  discipline: Discipline | undefined,
): Verdict {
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
  const cleared = discipline && new ClearedVariables(discipline, monitor);
  play((thread, effect, object, site) => {
    if (monitor.isFull) budget.limits.add('Only the first two billion events were checked.');
    else if (!cleared?.feed(thread, effect, object, site)) feed(monitor, thread, effect, object, site);
  });
  monitor.finish();
  const findings = found.map(([finding, { count }]) => ({ ...finding, count }));
  return {
    findings,
    limits: [...budget.limits],
    stats: statsOf(numbering),
  };
}
