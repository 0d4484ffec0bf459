/** Compiles an expression to an automaton without empty moves, in which `.*` is a loop on one state. */
import { ANY, ANY_EVENT, type Atom, type Expression, atomsOf, parseExpression } from '../../vocabulary/expressions';
import type { TraceEvent } from '../trace/event';
import type { Automaton } from './automaton';

/** A value for each variable. One that is left out matches nothing. */
export type Binding = ReadonlyMap<string, string>;

interface Node {
  atom?: Atom;
  anchor?: '^' | '$';
  next: Node[];
}

interface Move {
  atom: Atom;
  to: number;
}

const ANYTHING: Expression = { type: '*', body: { type: 'atom', atom: ANY_EVENT } };

function build(expression: Expression, next: Node): Node {
  switch (expression.type) {
    case 'atom':
      return { atom: expression.atom, next: [next] };
    case '^':
    case '$':
      return { anchor: expression.type, next: [next] };
    case 'sequence':
      return expression.parts.reduceRight((rest, part) => build(part, rest), next);
    case 'choice':
      return { next: expression.parts.map((part) => build(part, next)) };
    case '?':
      return { next: [build(expression.body, next), next] };
    default: {
      const loop: Node = { next: [next] };
      loop.next.push(build(expression.body, loop));
      return expression.type === '*' ? loop : loop.next[1];
    }
  }
}

function needsFiller(expression: Expression): boolean {
  if (expression.type === 'atom') return expression.atom === ANY_EVENT;
  return 'parts' in expression
    ? expression.parts.some(needsFiller)
    : expression.type === '+' && needsFiller(expression.body);
}

function closure(from: Node, passes: string): Set<Node> {
  const nodes = new Set([from]);
  for (const node of nodes)
    if (!node.atom && (!node.anchor || passes.includes(node.anchor))) for (const next of node.next) nodes.add(next);
  return nodes;
}

function fits(pattern: string, value: string | undefined, binding: Binding): boolean {
  return (
    pattern === ANY || (pattern[0] === '@' ? binding.has(pattern) && binding.get(pattern) === value : pattern === value)
  );
}

export function matches(atom: Atom, { thread, op, target }: TraceEvent, binding: Binding): boolean {
  return (
    (atom.op === ANY || atom.op === op) && fits(atom.thread, thread, binding) && fits(atom.target, target, binding)
  );
}

/** Extends a binding so that an atom matches an event. Two variables never share a value. */
export function unify(atom: Atom, event: TraceEvent, binding: Binding): Binding | undefined {
  const extended = new Map(binding);
  for (const [pattern, value] of [
    [atom.thread, event.thread],
    [atom.target, event.target],
  ]) {
    if (
      pattern![0] === '@' &&
      !extended.has(pattern!) &&
      value !== undefined &&
      ![...extended.values()].includes(value)
    )
      extended.set(pattern!, value);
  }
  return matches(atom, event, extended) ? extended : undefined;
}

export class Pattern {
  /** The events that it names, so not `.`. */
  readonly atoms: Atom[];
  readonly variables: string[];
  readonly isAnchored: boolean;
  /** Whether a "." has to match some event, as it need not in ".*". */
  readonly needsFiller: boolean;
  private readonly moves: Move[][] = [];
  private readonly accepting: number[] = [];

  constructor(
    readonly text: string,
    expression: Expression = parseExpression(text),
  ) {
    this.atoms = atomsOf(expression).filter((atom) => atom !== ANY_EVENT);
    this.variables = [
      ...new Set(this.atoms.flatMap(({ thread, target }) => [thread, target]).filter((name) => name[0] === '@')),
    ];
    this.needsFiller = needsFiller(expression);
    const end: Node = { next: [] };
    const first = build({ type: 'sequence', parts: [ANYTHING, expression, ANYTHING] }, end);
    // Only the very start can pass a "^", so such an expression needs a start state of its own.
    this.isAnchored = [...closure(first, '^$')].some(({ anchor }) => anchor === '^');
    const states = [this.isAnchored ? { next: [first] } : first];
    const numberOf = (node: Node): number => (states.includes(node) ? states.indexOf(node) : states.push(node) - 1);
    for (let state = 0; state < states.length; state++) {
      const passes = state === 0 ? '^' : '';
      this.moves.push(
        [...closure(states[state], passes)].flatMap(({ atom, next }) =>
          atom ? [{ atom, to: numberOf(next[0]) }] : [],
        ),
      );
      if (closure(states[state], `${passes}$`).has(end)) this.accepting.push(state);
    }
  }

  /** Whether some order of events could be accepted, if only the atoms that `occurs` allows are ever matched. */
  isFeasible(occurs: (atom: Atom) => boolean): boolean {
    const usable = new Set(this.atoms.filter(occurs)).add(ANY_EVENT);
    const reached = new Set([0]);
    for (const state of reached) for (const { atom, to } of this.moves[state]) if (usable.has(atom)) reached.add(to);
    return this.accepting.some((state) => reached.has(state));
  }

  automaton(binding: Binding): Automaton {
    return {
      states: this.moves.length,
      start: [0],
      accepting: this.accepting,
      next: (state, event) => this.moves[state].filter(({ atom }) => matches(atom, event, binding)).map(({ to }) => to),
      classOf: (event) => this.atoms.reduce((key, atom) => key + (matches(atom, event, binding) ? 1 : 0), ''),
    };
  }

  /** If the events are accepted, the indices of those that matched a named atom, on a path with as few as can be. `required` must be one. */
  explain(events: readonly TraceEvent[], binding: Binding, required: number = -1): number[] | undefined {
    let paths = new Map<number, number[]>([[0, []]]);
    events.forEach((event, index) => {
      const extended = new Map<number, number[]>();
      for (const [state, path] of paths) {
        for (const { atom, to } of this.moves[state]) {
          if (index === required && atom === ANY_EVENT) continue;
          const length = path.length + (atom === ANY_EVENT ? 0 : 1);
          if (length < (extended.get(to)?.length ?? Infinity) && matches(atom, event, binding))
            extended.set(to, atom === ANY_EVENT ? path : [...path, index]);
        }
      }
      paths = extended;
    });
    return this.accepting
      .flatMap((state) => (paths.has(state) ? [paths.get(state)!] : []))
      .sort((a, b) => a.length - b.length)[0];
  }
}
