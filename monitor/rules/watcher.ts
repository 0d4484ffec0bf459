/**
 * Watches a live run's marks for the user's rules. For each binding of a rule's variables, the streaming monitor
 * runs on just the marks that concern it and the orderings between them. What it proposes is then built into
 * a schedule of the whole run, and must pass the consistency rules and the rule itself again.
 */
import { Op } from '../../vocabulary/events';
import type { Budget } from '../budget';
import { stream } from '../engines/stream';
import { Tallies, type Tally } from '../prediction';
import type { Run } from '../run';
import type { Automaton } from '../specs/automaton';
import { type Binding, type Pattern, matches, unify } from '../specs/pattern';
import type { TraceEvent } from '../trace/event';
import { Profile } from '../trace/profile';
import type { Schedule } from '../witness';

export interface Mark extends TraceEvent {
  position: number;
}

/** What the watcher needs to know of threads, or of tasks. */
export interface Scheduler {
  run: Run;
  /** Whether a thread runs without interruption, as a turn does. */
  isIndivisible: boolean;
  /** The marks, of those given, that the last of them cannot run without. */
  needed(marks: readonly number[]): number[];
  /** A consistent schedule that has the marks in this order and ends with the last. */
  schedule(marks: readonly number[]): Schedule | undefined;
  announce(rule: Pattern, events: number[], schedule: Schedule, tally: Tally): void;
}

const PER_TARGET_AND_NAME = 4;
const RECENT = 16;
const MOST_PROJECTED = 16;
const MOST_BINDINGS = 64;
const STATE_BUDGET = 500;
const LARGEST_K = 4;

/** Reads the marks behind a projection's events, and accepts only matches in which `required` moves the rule on: the rest were found before. */
function throughMark(rule: Automaton, markOf: ReadonlyMap<TraceEvent, Mark>, required: Mark): Automaton {
  const { states } = rule;
  return {
    states: 2 * states,
    start: rule.start,
    accepting: rule.accepting.map((state) => state + states),
    next(state, event, details) {
      const mark = markOf.get(event);
      if (!mark) return [state];
      const next = rule.next(state % states, mark, details);
      return mark === required
        ? next.filter((to) => to !== state).map((to) => to + states)
        : next.map((to) => to + state - (state % states));
    },
    classOf: (event) => markOf.get(event)?.position ?? 0,
  };
}

export class RuleWatcher {
  private readonly marks = new Map<number, Mark>();
  private readonly byTarget = new Map<string | undefined, Mark[]>();
  private readonly byName = new Map<string, Mark[]>();
  private recent: Mark[] = [];
  private readonly tallies = new Tallies();
  private firstMark = 0;
  private floor = 0;

  constructor(
    private readonly rules: readonly Pattern[],
    private readonly scheduler: Scheduler,
    private readonly k: number,
    private readonly budget: Budget,
  ) {}

  take(mark: Mark): void {
    const { horizon } = this.scheduler.run;
    this.firstMark ||= mark.position;
    this.marks.set(mark.position, mark);
    for (const [position, { target }] of this.marks) {
      if (position >= horizon) break;
      this.marks.delete(position);
      if (this.byTarget.get(target)?.at(-1)?.position === position) this.byTarget.delete(target);
      if (position > this.floor && this.rules.length > 0)
        this.budget.note('marks', () => [
          `The memory budget was too small to compare the mark ${mark.op} with those long before it`,
          'Raise SLICE_MEMORY_MB, or check a shorter run.',
        ]);
    }
    const known = this.byTarget.get(mark.target) ?? [];
    const alike = known.filter(({ op, thread }) => op === mark.op && thread === mark.thread);
    this.byTarget.set(mark.target, [
      ...known.filter((other) => alike.length < PER_TARGET_AND_NAME || other !== alike[0]),
      mark,
    ]);
    this.byName.set(mark.op, [...(this.byName.get(mark.op) ?? []).slice(1 - PER_TARGET_AND_NAME), mark]);
    this.recent = [...this.recent.slice(1 - RECENT), mark];
    for (const rule of this.rules) this.apply(rule, mark);
  }

  nameAt(position: number): string | undefined {
    return this.marks.get(position)?.op;
  }

  /** Applies a rule that was declared after some marks. */
  catchUp(rule: Pattern): void {
    for (const mark of this.marks.values()) this.apply(rule, mark);
  }

  /** Forgets the marks so far, so that none of them meets a later one. */
  separate(): void {
    for (const index of [this.byTarget, this.byName]) index.clear();
    this.recent = [];
    this.floor = this.scheduler.run.end;
    this.tallies.clear();
  }

  private apply(rule: Pattern, mark: Mark): void {
    const bindings = new Map<string, Binding>();
    const extend = (binding: Binding | undefined): void => {
      const key = binding && rule.variables.map((variable) => binding.get(variable)).join('\0');
      if (!binding || bindings.has(key!)) return;
      if (bindings.size >= MOST_BINDINGS) return this.cutShort(mark);
      bindings.set(key!, binding);
      if (binding.size < rule.variables.length)
        for (const other of this.marksFor(rule, binding))
          for (const atom of rule.atoms) extend(unify(atom, other, binding));
    };
    for (const atom of rule.atoms) extend(unify(atom, mark, new Map()));
    for (const binding of bindings.values()) this.search(rule, binding, mark);
  }

  private cutShort({ position }: Mark): void {
    this.budget.cutShort('broken rules', this.scheduler.run.siteOf(position));
  }

  private marksFor(rule: Pattern, binding: Binding): Mark[] {
    const lists = rule.atoms.map(({ op, target }) => {
      if (binding.has(target) || (target !== '_' && target[0] !== '@'))
        return this.byTarget.get(binding.get(target) ?? target) ?? [];
      return op === '_' ? this.recent : (this.byName.get(op) ?? []);
    });
    return [...new Set(lists.flat())]
      .filter(({ position }) => position >= this.scheduler.run.horizon)
      .sort((a, b) => a.position - b.position);
  }

  private search(rule: Pattern, binding: Binding, newest: Mark): void {
    const { scheduler, budget } = this;
    const named = this.marksFor(rule, binding).filter(
      (mark) => mark.position <= newest.position && rule.atoms.some((atom) => matches(atom, mark, binding)),
    );
    if (!rule.isFeasible((atom) => named.some((mark) => matches(atom, mark, binding)))) return;
    if (!scheduler.isIndivisible && named.every(({ thread }) => thread === newest.thread)) return;
    if (!budget.allows(scheduler.run.end)) return this.cutShort(newest);
    // Where a "." has to be filled by some mark, the others count too.
    const others = !rule.needsFiller
      ? []
      : this.recent.filter(({ position }) => position >= scheduler.run.horizon && position < newest.position);
    const marks = [...new Set([...named, ...others])].sort((a, b) => a.position - b.position).slice(-MOST_PROJECTED);
    const { trace, markOf } = this.project(marks);
    const profile = new Profile(trace);
    const automaton = throughMark(rule.automaton(binding), markOf, newest);
    const { witnesses, exhaustive, peakStates } = stream({
      profile,
      automaton,
      k: Math.min(this.k, LARGEST_K),
      model: 'prefix',
      stateBudget: STATE_BUDGET,
    });
    budget.spend(peakStates * trace.length * 4);
    if (!exhaustive && witnesses.length === 0) this.cutShort(newest);
    for (const cuts of witnesses) {
      const ordinals = profile.numbering.counts.map(() => 0);
      const sliced = trace.map((event) => {
        const thread = profile.numbering.threadNames.indexOf(event.thread);
        const ordinal = ordinals[thread]++;
        return { mark: markOf.get(event), slice: cuts[thread].findIndex((count) => ordinal < count) };
      });
      const order = sliced
        .filter(({ mark, slice }) => mark && slice >= 0)
        .sort((a, b) => a.slice - b.slice)
        .map(({ mark }) => mark!);
      const matched = rule.explain(order, binding, order.indexOf(newest))?.map((i) => order[i].position) ?? [];
      if (
        matched.length > 0 &&
        (this.confirm(rule, binding, matched, newest.position) ||
          this.confirm(
            rule,
            binding,
            order.map(({ position }) => position),
            newest.position,
          ))
      )
        return;
    }
  }

  /** The marks as a small trace of their own, with a message for each ordering and, for turns, a lock around each. */
  private project(marks: readonly Mark[]): { trace: TraceEvent[]; markOf: Map<TraceEvent, Mark> } {
    const { run, isIndivisible } = this.scheduler;
    const positions = marks.map(({ position }) => position);
    const markOf = new Map<TraceEvent, Mark>();
    const trace = marks.flatMap((mark, i) => {
      const thread = String(run.threadOf(mark.position));
      const sharesThread = (other: number | undefined): boolean =>
        other !== undefined && run.threadOf(other) === run.threadOf(mark.position);
      const event = { thread, op: 'mark' };
      markOf.set(event, mark);
      const needed = this.scheduler.needed(positions.slice(0, i + 1)).filter((other) => !sharesThread(other));
      return [
        ...(isIndivisible && !sharesThread(positions[i - 1]) ? [{ thread, op: 'acq', target: 'loop' }] : []),
        ...needed.map((other) => ({ thread, op: 'recv', target: String(other) })),
        event,
        { thread, op: 'send', target: String(mark.position) },
        ...(isIndivisible && !sharesThread(positions[i + 1]) ? [{ thread, op: 'rel', target: 'loop' }] : []),
      ];
    });
    return { trace, markOf };
  }

  private confirm(rule: Pattern, binding: Binding, positions: readonly number[], newest: number): boolean {
    const { run } = this.scheduler;
    const key = `${rule.text} ${positions.map((position) => run.siteOf(position))}`;
    if (this.tallies.isFull(key)) return true;
    const schedule = this.scheduler.schedule(positions);
    if (!schedule) return false;
    const before = rule.isAnchored ? [...this.marks.keys()].filter((position) => position < schedule.start) : [];
    if (rule.isAnchored && this.firstMark < run.horizon) return false;
    const order = [
      ...before,
      ...schedule.order.filter((position) => run.opOf(position) === Op.Mark && this.marks.has(position)),
    ];
    const matched = rule.explain(
      order.map((position) => this.marks.get(position)!),
      binding,
      order.indexOf(newest),
    );
    const tally = matched?.length ? this.tallies.count(key) : undefined;
    if (tally)
      this.scheduler.announce(
        rule,
        matched!.map((i) => order[i]),
        schedule,
        tally,
      );
    return Boolean(matched?.length);
  }
}
