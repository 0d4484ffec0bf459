/** Races, broken transactions, deadlocks and serial runs as automata, for the exact engines. */
import { Effect, type Numbered, conflict, numbered, writes } from '../trace/event';
import type { Automaton, Model, Specification } from './automaton';

/** Accepts a run that ends with `last`, in that order. */
function endsWith(last: readonly Numbered[], subjects: readonly Numbered[] = last, absent?: Numbered): Automaton {
  const indices = last.map(({ index }) => index);
  return {
    states: last.length + 1,
    start: [0],
    accepting: [last.length],
    next: (state, _, { index }) =>
      index === indices[state]
        ? [state + 1]
        : state === 0 && index !== absent?.index && !indices.includes(index)
          ? [0]
          : [],
    classOf: (_, { index }) => (index === absent?.index ? 'absent' : indices.indexOf(index)),
    free: indices,
    subjects: subjects.map(({ index }) => index),
  };
}

function adjacent(one: Numbered, other: Numbered): Automaton {
  const [start, afterOne, afterOther, done] = [0, 1, 2, 3];
  return {
    states: 4,
    start: [start],
    accepting: [done],
    next(state, _, { index }) {
      if (state === start) return [index === one.index ? afterOne : index === other.index ? afterOther : start];
      return state === done || index === (state === afterOne ? other : one).index ? [done] : [];
    },
    classOf: (_, { index }) => [one.index, other.index].indexOf(index),
    subjects: [one.index, other.index],
  };
}

/** Accepts a run that has the events in this order. With `stops`, it ends at the second, which may read anything. */
function between(opening: Numbered, intruder: Numbered, closing: Numbered, stops: boolean): Automaton {
  const subjects = [opening, intruder, closing].map(({ index }) => index);
  return {
    states: 4,
    start: [0],
    accepting: [stops ? 2 : 3],
    next: (state, _, { index }) =>
      stops && state === 2 ? [] : index === subjects[state] ? [state + 1] : subjects.includes(index) ? [] : [state],
    classOf: (_, { index }) => subjects.indexOf(index),
    free: stops ? [intruder.index] : [],
    subjects,
  };
}

function isPlain({ event }: Numbered): boolean {
  return event.op === 'r' || event.op === 'w';
}

/** Two conflicting accesses next to each other. */
export function race(): Specification {
  return {
    kind: 'race',
    name: 'race',
    *automata({ trace }, model: Model) {
      const earlier = new Map<number, Numbered[]>();
      for (const second of numbered(trace)) {
        if (!isPlain(second) && second.effect !== Effect.Update) continue;
        for (const first of earlier.get(second.object)?.toReversed() ?? []) {
          if (conflict(first, second) && (isPlain(first) || isPlain(second)))
            yield model === 'prefix' ? endsWith([first, second]) : adjacent(first, second);
        }
        if (!earlier.get(second.object)?.push(second)) earlier.set(second.object, [second]);
      }
    },
  };
}

/** Another thread's access between two of one transaction's, to one variable, in an order that no serial run has. */
export function atomicity(): Specification {
  return {
    kind: 'atomicity',
    name: 'atomicity',
    *automata({ trace }, model) {
      const events = [...numbered(trace)];
      const open = new Map<number, Map<number, Numbered>>();
      for (const closing of events) {
        if (closing.effect === Effect.Begin) open.set(closing.thread, new Map());
        if (closing.effect === Effect.End) open.delete(closing.thread);
        if (!isPlain(closing)) continue;
        const opening = open.get(closing.thread)?.get(closing.object);
        open.get(closing.thread)?.set(closing.object, closing);
        for (const intruder of opening ? events : []) {
          const breaks = writes(intruder.effect) || (writes(opening!.effect) && writes(closing.effect));
          if (breaks && conflict(intruder, closing)) yield between(opening!, intruder, closing, model === 'prefix');
        }
      }
    },
  };
}

interface Attempt {
  acquire: Numbered;
  held: Numbered[];
}

function* cyclesFrom(path: Attempt[], attempts: readonly Attempt[]): Generator<Attempt[]> {
  const holds = ({ held }: Attempt, lock: number): boolean => held.some(({ object }) => object === lock);
  const wanted = path.at(-1)!.acquire.object;
  if (path.length > 1 && holds(path[0], wanted)) return yield path;
  for (const next of attempts) {
    const isApart = path.every(
      (other) => other.acquire.thread !== next.acquire.thread && !other.held.some(({ object }) => holds(next, object)),
    );
    if (next.acquire.index < path[0].acquire.index && holds(next, wanted) && isApart)
      yield* cyclesFrom([...path, next], attempts);
  }
}

/** Threads that each hold a lock and are about to take the next one's. */
export function deadlock(): Specification {
  return {
    kind: 'deadlock',
    name: 'deadlock',
    *automata({ trace }) {
      const held = new Map<number, Numbered[]>();
      const attempts: Attempt[] = [];
      for (const event of numbered(trace)) {
        const own = held.get(event.thread) ?? [];
        if (event.effect === Effect.Release)
          held.set(
            event.thread,
            own.filter(({ object }) => object !== event.object),
          );
        if (event.effect !== Effect.Acquire) continue;
        held.set(event.thread, [...own, event]);
        if (own.length === 0) continue;
        attempts.push({ acquire: event, held: own });
        for (const cycle of cyclesFrom([attempts.at(-1)!], attempts)) {
          const subjects = cycle.flatMap(({ acquire, held: locks }, i) => [
            locks.find(({ object }) => object === cycle.at(i - 1)!.acquire.object)!,
            acquire,
          ]);
          yield endsWith(
            cycle.map(({ acquire }) => acquire).sort((a, b) => a.index - b.index),
            subjects,
          );
        }
      }
    },
  };
}

/** Every transaction runs uninterrupted. Reaching this shows that a run is serializable; missing it shows no bug. */
export function serial(): Specification {
  return {
    kind: 'serial',
    name: 'serial',
    automata({ numbering }) {
      const states = numbering.threadNames.length + 1;
      const next: Automaton['next'] = (state, _, { thread, effect }) => {
        if (state !== 0 && state !== thread + 1) return [];
        return [effect === Effect.Begin ? thread + 1 : effect === Effect.End ? 0 : state];
      };
      const classOf: Automaton['classOf'] = (_, { thread, effect }) =>
        thread * 3 + (effect === Effect.Begin ? 1 : effect === Effect.End ? 2 : 0);
      return [
        {
          states,
          start: [0],
          accepting: Array.from({ length: states }, (_, state) => state),
          next,
          classOf,
          subjects: [],
        },
      ];
    },
  };
}
