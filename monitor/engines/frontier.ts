/**
 * The offline searches. A node is how far each thread has run; they differ only in what a step costs.
 * They are polynomial in the run and in k, and exponential in the number of threads.
 */
import { Effect, type Numbered, conflict, writes } from '../trace/event';
import type { Profile } from '../trace/profile';
import type { Engine, Outcome, Problem } from './engine';
import { Relations } from './relations';
import { LoadedRun, isDone, mayRun, remember } from './schedule-rules';

interface Node {
  done: number[];
  last: Numbered | undefined;
  cost: number;
  memory: Map<number, number>;
  relation: number;
  parent: Node | undefined;
}

interface Measure {
  /** `Infinity` rules the step out. */
  costOf(run: LoadedRun, node: Node, event: Numbered): number;
  dependsOnLast: boolean;
}

const loaded = new WeakMap<Profile, LoadedRun>();

function cutsOf(node: Node): number[][] {
  const ends = [node.done];
  for (let step = node; step.parent?.last; step = step.parent)
    if (step.last!.index < step.parent.last.index) ends.push(step.parent.done);
  return node.done.map((_, thread) => ends.map((done) => done[thread]).reverse());
}

function search({ profile, automaton, k, model, stateBudget, onProgress }: Problem, measure: Measure): Outcome {
  if (!loaded.has(profile)) loaded.set(profile, new LoadedRun(profile.trace));
  const run = loaded.get(profile)!;
  const relations = new Relations(automaton);
  const letters = run.events.map((event) => relations.letterOf(event));
  const cheapest = new Map<string, number>();
  const isBounded = k !== Infinity;
  const waiting: Node[] = [
    {
      done: profile.numbering.counts.map(() => 0),
      last: undefined,
      cost: 0,
      memory: new Map(),
      relation: relations.initial,
      parent: undefined,
    },
  ];
  for (let node = waiting.pop(); node; node = waiting.pop()) {
    const { done } = node;
    const next = run.byThread.flatMap((events, thread) => events[done[thread]] ?? []).sort((a, b) => b.index - a.index);
    if ((model === 'prefix' || next.length === 0) && relations.accepts(node.relation))
      return { witnesses: [cutsOf(node)], exhaustive: true, peakStates: cheapest.size };
    if (cheapest.size > stateBudget) return { witnesses: [], exhaustive: false, peakStates: cheapest.size };
    onProgress?.(cheapest.size);
    for (const event of next) {
      const { effect, object, thread, index } = event;
      const isFree = automaton.free?.includes(index) ?? false;
      const relation = relations.then(node.relation, letters[index]);
      if (relations.size(relation) === 0 || !mayRun(run, event, done, node.memory, isFree)) continue;
      // When every read has to run, a write waits for those of the value that it replaces, the initial one included.
      if (
        model === 'whole' &&
        writes(effect) &&
        !run.readersOf(object, node.memory.get(object) ?? -1).every((read) => read === event || isDone(read, done))
      )
        continue;
      const cost = node.cost + measure.costOf(run, node, event);
      if (cost > k || cost === Infinity) continue;
      const memory = effect === Effect.None || effect === Effect.Read ? node.memory : new Map(node.memory);
      if (!isFree) remember(memory, event);
      const reached = done.with(thread, done[thread] + 1);
      // In the whole model the frontier already tells which writes can still be read.
      const live =
        model === 'whole'
          ? []
          : [...memory]
              .filter(([target, writer]) => run.readersOf(target, writer).some((read) => !isDone(read, reached)))
              .map(([, writer]) => writer)
              .sort();
      const key = `${reached}/${isBounded && measure.dependsOnLast ? thread : ''}/${relation}/${live}`;
      if ((cheapest.get(key) ?? Infinity) <= (isBounded ? cost : 0)) continue;
      cheapest.set(key, isBounded ? cost : 0);
      waiting.push({ done: reached, last: event, cost, memory, relation, parent: node });
    }
  }
  return { witnesses: [], exhaustive: true, peakStates: cheapest.size };
}

/** The pre-image: reorderings with at most k drops. */
export const frontier: Engine = (problem) =>
  search(problem, { dependsOnLast: true, costOf: (_, { last }, { index }) => (last && index < last.index ? 1 : 0) });

/** The post-image: runs of which this one is a k-slice reordering. Each event that overtakes its neighbour begins a block. */
export const postImage: Engine = (problem) =>
  search(
    { ...problem, model: 'whole' },
    {
      dependsOnLast: false,
      costOf: ({ events }, { done }, { index }) => (index > 0 && !isDone(events[index - 1], done) ? 1 : 0),
    },
  );

function commute(one: Numbered, other: Numbered): boolean {
  const isLock = ({ effect }: Numbered): boolean => effect === Effect.Acquire || effect === Effect.Release;
  return !conflict(one, other) && !(isLock(one) && isLock(other) && one.object === other.object);
}

/** At most k swaps of neighbours that do not conflict. With no bound, this is Mazurkiewicz's trace equivalence. */
export const swaps: Engine = (problem) =>
  search(
    { ...problem, model: 'whole' },
    {
      dependsOnLast: false,
      costOf({ byThread }, { done }, event) {
        let cost = 0;
        byThread.forEach((events, thread) => {
          for (let i = done[thread]; cost <= problem.k && cost < Infinity && events[i]?.index < event.index; i++)
            cost += commute(events[i], event) ? 1 : Infinity;
        });
        return cost;
      },
    },
  );
