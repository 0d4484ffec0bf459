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
import { BlockWriter, EVENT_WORDS, effectIn, threadIn } from './blocks';
import { Discipline } from './discipline';
import { Effect, type Numbering, type Trace } from './event';
import { type Subject, type Verdict, traceFinding } from './findings';
import { Skipper } from './skipper';
import { type Scratch, Tape } from './tape';
import { TextTrace } from './text';

export interface FastOptions {
  kind: 'race' | 'atomicity' | 'deadlock';
  k: number;
  all: boolean;
  memoryMb: number;
  scratch: Scratch | undefined;
}

/** One pass over a trace's events. Its names are known no later than the events that use them. */
interface Pass {
  names: Pick<BlockWriter, 'numbering' | 'sites'>;
  blocks: Iterable<Int32Array>;
}

const OP_NAMES = new Map([
  [Op.Read, 'r'],
  [Op.Write, 'w'],
  [Op.Update, 'acq'],
  [Op.Store, 'rel'],
]);
/** A first pass is often the only one, and then has no use for the sites' names. */
const MOST_NAMES_FOR_TAPE = 1 << 16;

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

function* blocksOf(trace: Trace, writer: BlockWriter): Generator<Int32Array> {
  for (const event of trace) {
    writer.addEvent(event);
    if (writer.isFull) yield writer.take();
  }
  yield writer.take();
}

function reading(trace: Trace, mostSiteNames?: number): Pass {
  const writer = new BlockWriter(mostSiteNames);
  return { names: writer, blocks: trace instanceof TextTrace ? trace.blocks(writer) : blocksOf(trace, writer) };
}

export function checkFast(trace: Trace, options: FastOptions): Verdict {
  if (options.kind !== 'race') return search(reading(trace), options, undefined);
  const { names, blocks } = reading(trace, MOST_NAMES_FOR_TAPE);
  const discipline = new Discipline();
  const tape = new Tape(options.scratch);
  for (const block of blocks) {
    discipline.takeBlock(block);
    if (discipline.isOverwhelmed) return search(reading(trace), options, undefined);
    tape.isWhole &&= names.sites.isWhole;
    tape.add(block);
  }
  if (discipline.isKept) return { findings: [], limits: [], stats: statsOf(names.numbering) };
  return search(tape.isWhole ? { names, blocks: tape.blocks() } : reading(trace), options, discipline);
}

function feedBlock(
  monitor: ThreadMonitor,
  cleared: ClearedVariables | undefined,
  skipper: Skipper | undefined,
  block: Int32Array,
): void {
  for (let at = 0; at < block.length; at += EVENT_WORDS) {
    const thread = threadIn(block[at]);
    const effect = effectIn(block[at]);
    if (!skipper?.skips(thread, effect) && !cleared?.feed(thread, effect, block[at + 1], block[at + 2]))
      feed(monitor, thread, effect, block[at + 1], block[at + 2]);
  }
}

function search(
  { names: { numbering, sites }, blocks }: Pass,
  { kind, k, all, memoryMb }: FastOptions,
  discipline: Discipline | undefined,
): Verdict {
  const budget = new Budget(all ? 20 : 4);
  budget.nameOf = (site) => `site ${sites.nameOf(site)}`;
  const found: [Finding, Prediction['tally']][] = [];
  const onPrediction = (prediction: Prediction): void => {
    const { run, events, witness, observed, window, tally } = prediction;
    const subjectAt = (position: number): Subject => ({
      index: position - 1 + (skipper?.skipped ?? 0),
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
  const skipper = discipline && new Skipper(monitor, discipline.lifetimes());
  for (const block of blocks) {
    if (monitor.isFull) {
      budget.limits.add('Only the first two billion events were checked.');
      break;
    }
    feedBlock(monitor, cleared, skipper, block);
  }
  monitor.finish();
  const findings = found.map(([finding, { count }]) => ({ ...finding, count }));
  return {
    findings,
    limits: [...budget.limits],
    stats: statsOf(numbering),
  };
}
