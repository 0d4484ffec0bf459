/** Checks a trace against a specification, with whichever engine suits the question. */
import { unusedOperations } from '../../vocabulary/expressions';
import type { Finding } from '../../vocabulary/findings';
import { InputError } from '../../vocabulary/input-error';
import type { Engine, Problem } from '../engines/engine';
import { frontier, postImage, swaps } from '../engines/frontier';
import { Relations } from '../engines/relations';
import { LARGEST_STREAMED_K, stream } from '../engines/stream';
import type { Automaton, Model, Specification } from '../specs/automaton';
import type { ExpressionAutomaton } from '../specs/rules';
import { type Trace, numbered } from './event';
import { checkFast } from './fast';
import { type Subject, type Verdict, traceFinding } from './findings';
import { Profile } from './profile';
import type { Scratch } from './tape';

export interface CheckOptions {
  /** The most drops, or swaps. `Infinity` is all of reads-from equivalence. Default 2. */
  k?: number;
  /** Default `prefix`. `serial`, `post` and `by: 'swaps'` imply `whole`. */
  model?: Model;
  /** `stream` and `frontier` are exact. `auto`, the default, may use the fast built-in searches. */
  engine?: 'auto' | 'stream' | 'frontier';
  by?: 'slices' | 'swaps';
  /** Asks for a run of which this one is a reordering. */
  post?: boolean;
  /** One finding for each racy event, and not for each set of sites. */
  all?: boolean;
  /** The most states that an exact engine may hold. */
  stateBudget?: number;
  /** What the fast searches may use for history. Default 512. */
  memoryMb?: number;
  /** With it, the search for races reads a long trace only once. */
  scratch?: Scratch;
  onProgress?: (states: number) => void;
}

const STATE_BUDGETS = { stream: 5000, frontier: 1_000_000 };
/** Each choice of values for an expression's variables takes one pass over the run. */
const MOST_EVENTS_VISITED = 200_000_000;
const MOST_EVENTS_KEPT = 10_000;

function engineFor({ engine = 'auto', by, post, k = 2 }: CheckOptions, length: number): Engine {
  if (by === 'swaps' || post) {
    if (engine === 'stream')
      throw new InputError(
        `${post ? 'the post-image' : 'a search by swaps'} cannot be streamed; use the frontier engine`,
      );
    // Swaps are their own inverse, so their two images are the same.
    return by === 'swaps' ? swaps : postImage;
  }
  return engine === 'stream' || (engine === 'auto' && Math.min(k, length - 1) <= LARGEST_STREAMED_K / 2)
    ? stream
    : frontier;
}

/** Walks a witness: its real height, and the events that matter to the automaton, in its order. */
function follow({ profile, automaton }: Problem, cuts: number[][]): { cuts: number[][]; subjects: Subject[] } {
  const relations = new Relations(automaton);
  const slices = (cuts[0] ?? []).map(() => ({
    first: -1,
    last: -1,
    relation: relations.identity,
    subjects: [] as Subject[],
  }));
  const named: Subject[] = [];
  for (const details of numbered(profile.trace)) {
    const { event, index, thread, ordinal } = details;
    if (automaton.subjects?.includes(index)) named[automaton.subjects.indexOf(index)] = { event, index };
    const slice = slices[cuts[thread].findIndex((count) => ordinal < count)];
    if (!slice) continue;
    if (slice.first < 0) slice.first = index;
    slice.last = index;
    const relation = relations.then(slice.relation, relations.letterOf(details));
    if (relation !== slice.relation && !automaton.subjects) slice.subjects.push({ event, index });
    slice.relation = relation;
  }
  // An empty slice, or one that goes on where the last left off, is no drop.
  const used = [...slices.keys()].filter((i) => slices[i].first >= 0);
  const ends = used.filter((slice, i) => i + 1 === used.length || slices[used[i + 1]].first < slices[slice].last);
  const moving = slices.flatMap(({ subjects }) => subjects);
  const chosen = (automaton as Partial<ExpressionAutomaton>).explain?.(moving.map(({ event }) => event));
  return {
    cuts: cuts.map((counts) => (ends.length > 0 ? ends.map((slice) => counts[slice]) : [0])),
    subjects: automaton.subjects ? named : (chosen?.map((i) => moving[i]) ?? moving.slice(-20)),
  };
}

function checkExactly(source: Trace, specification: Specification, options: CheckOptions, model: Model): Verdict {
  const { kind, name } = specification;
  let profile = new Profile(source);
  if (profile.numbering.length <= MOST_EVENTS_KEPT) profile = new Profile([...source]);
  const { length, threadNames } = profile.numbering;
  const engine = engineFor(options, length);
  const stateBudget = options.stateBudget ?? STATE_BUDGETS[engine === stream ? 'stream' : 'frontier'];
  const findings = new Map<string, Finding>();
  const verdict: Verdict = {
    findings: [],
    limits: [],
    stats: { events: length, threads: threadNames.length, tasks: 0 },
    peakStates: 0,
    ...(kind === 'serial' && { serial: { found: false } }),
  };
  const ops = new Set(profile.kinds.map(({ op }) => op));
  const limits = new Set(specification.isExpression ? unusedOperations(name, ops) : []);
  const racy = new Set<number | undefined>();
  let visited = 0;
  for (const automaton of specification.automata(profile, model) as Iterable<Automaton>) {
    if (options.all && kind === 'race' && racy.has(automaton.subjects?.[1])) continue;
    if ((visited += length + 100) > MOST_EVENTS_VISITED && visited > 2 * length + 200) {
      limits.add('There were too many candidates, or values for the variables, to try them all.');
      break;
    }
    const problem = { profile, automaton, k: options.k ?? 2, model, stateBudget, onProgress: options.onProgress };
    const asObserved = automaton.free?.length ? [] : stream({ ...problem, k: 0, model: 'whole' }).witnesses;
    const { witnesses, exhaustive, peakStates } =
      asObserved.length > 0 ? { witnesses: asObserved, exhaustive: true, peakStates: 1 } : engine(problem);
    verdict.peakStates = Math.max(verdict.peakStates!, peakStates);
    if (witnesses.length === 0 && !exhaustive)
      limits.add(`The search outgrew its budget of ${stateBudget} states, so it was not exhaustive.`);
    if (witnesses.length === 0) continue;
    const { cuts, subjects } = follow(problem, witnesses[0]);
    const named = Object.fromEntries(cuts.map((counts, thread) => [threadNames[thread], counts]));
    const k = (cuts[0]?.length ?? 1) - 1;
    if (kind === 'serial') return { ...verdict, serial: { found: true, k, cuts: named } };
    const finding = traceFinding(
      kind,
      subjects,
      named,
      k,
      asObserved.length > 0 || (kind === 'race' && k === 0 && model === 'whole'),
      Boolean(options.all),
    );
    racy.add(subjects[1]?.index);
    if (findings.has(finding.id)) findings.get(finding.id)!.count++;
    else findings.set(finding.id, kind === 'rule' ? { ...finding, target: name } : finding);
  }
  return { ...verdict, findings: [...findings.values()], limits: [...limits] };
}

export function check(trace: Trace, specification: Specification, options: CheckOptions = {}): Verdict {
  const { kind } = specification;
  const { k = 2, engine = 'auto', all = false, memoryMb = 512 } = options;
  if (!(k >= 0) || (k !== Infinity && !Number.isInteger(k)))
    throw new InputError(`k must be a whole number or Infinity, not ${k}`);
  const source = (trace[Symbol.iterator]() as unknown) === trace ? [...trace] : trace;
  const model = kind === 'serial' || options.post || options.by === 'swaps' ? 'whole' : (options.model ?? 'prefix');
  if (kind === 'deadlock' && model === 'whole')
    throw new InputError('a deadlock ends the run, so it needs the prefix model');
  const isOrdinary = !Array.isArray(source) || source.every(({ op }) => op !== 'rmw' && op !== 'send' && op !== 'recv');
  if (engine === 'auto' && model === 'prefix' && kind !== 'rule' && kind !== 'serial' && isOrdinary)
    return checkFast(source, { kind, k, all, memoryMb, scratch: options.scratch });
  return checkExactly(source, specification, options, model);
}
