/** Specifications that users write: expressions, the shorthands for common ones, and automata of their own. */
import { InputError } from '../../vocabulary/input-error';
import type { TraceEvent } from '../trace/event';
import type { Profile } from '../trace/profile';
import { type Automaton, MOST_STATES, type Specification } from './automaton';
import { type Binding, Pattern, matches, unify } from './pattern';

function* bindings(pattern: Pattern, { kinds }: Profile): Generator<Binding> {
  const byTarget = new Map<string | undefined, TraceEvent[]>();
  for (const event of kinds) if (!byTarget.get(event.target)?.push(event)) byTarget.set(event.target, [event]);
  const domains = pattern.variables.map((variable) => {
    const atoms = pattern.atoms.filter(({ thread, target }) => thread === variable || target === variable);
    return new Set(
      atoms.flatMap((atom) => kinds.flatMap((event) => unify(atom, event, new Map())?.get(variable) ?? [])),
    );
  });
  // A variable that has no value yet could still take any.
  const isFeasible = (binding: Binding, undecided: readonly string[]): boolean =>
    pattern.isFeasible((atom) => {
      if (undecided.includes(atom.thread) || undecided.includes(atom.target)) return true;
      const events = atom.target === '_' ? kinds : (byTarget.get(binding.get(atom.target) ?? atom.target) ?? []);
      return events.some((event) => matches(atom, event, binding));
    });
  function* extend(binding: Binding, count: number): Generator<Binding> {
    if (!isFeasible(binding, pattern.variables.slice(count))) return;
    if (count === domains.length) return yield binding;
    for (const value of domains[count]) {
      if (![...binding.values()].includes(value))
        yield* extend(new Map(binding).set(pattern.variables[count], value), count + 1);
    }
    yield* extend(binding, count + 1);
  }
  yield* extend(new Map(), 0);
}

export interface ExpressionAutomaton extends Automaton {
  explain(events: readonly TraceEvent[]): number[] | undefined;
}

/** Such as `close(@c) .* send(@c)`. A bad one throws an `InputError` with the column and the cause. */
export function expression(text: string): Specification {
  const compiled = new Pattern(text);
  return {
    kind: 'rule',
    name: text,
    isExpression: true,
    *automata(profile): Generator<ExpressionAutomaton> {
      for (const binding of bindings(compiled, profile))
        yield { ...compiled.automaton(binding), explain: (events) => compiled.explain(events, binding) };
    },
  };
}

/** The events, each written as in an expression, in this order with anything between them. */
export function pattern(...events: string[]): Specification {
  return expression(events.map((event) => `(${event})`).join(' .* '));
}

/** `first` is meant to come before `second`; this matches the runs in which it comes after. */
export function orderViolation(first: string, second: string): Specification {
  return pattern(second, first);
}

export function fromAutomaton(automaton: Automaton, name: string = 'automaton'): Specification {
  const { states, start, accepting } = automaton;
  if (!Number.isInteger(states) || states < 1 || states > MOST_STATES)
    throw new InputError(`an automaton must have from 1 to ${MOST_STATES} states, not ${states}`);
  const stray = [...start, ...accepting].find((state) => !Number.isInteger(state) || state < 0 || state >= states);
  if (stray !== undefined) throw new InputError(`the automaton has no state ${stray}`);
  return { kind: 'rule', name, automata: () => [automaton] };
}
