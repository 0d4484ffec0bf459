import { InputError } from '../../vocabulary/input-error';
import type { Automaton } from '../specs/automaton';
import type { Numbered } from '../trace/event';

function maskOf(states: readonly number[]): bigint {
  return states.reduce((mask, state) => mask | (1n << BigInt(state)), 0n);
}

/**
 * What sequences of events do to an automaton: for each state, the set of states that it can lead to.
 * Each distinct relation gets a number, so that a slice's history is one integer and composing is a lookup.
 */
export class Relations {
  readonly identity: number;
  /** Leads from the start states to themselves, and from nowhere else. */
  readonly initial: number;
  private readonly rows: bigint[][] = [];
  private readonly sizes: number[] = [];
  private readonly numbers = new Map<string, number>();
  private readonly letters = new Map<string | number, number>();
  private readonly products: number[][] = [];
  private readonly inclusions: boolean[][] = [];
  private readonly accepting: bigint;
  private readonly states: number[];

  constructor(private readonly automaton: Automaton) {
    this.states = Array.from({ length: automaton.states }, (_, state) => state);
    this.identity = this.intern(this.states.map((state) => maskOf([state])));
    this.initial = this.intern(this.states.map((state) => (state === 0 ? maskOf(automaton.start) : 0n)));
    this.accepting = maskOf(automaton.accepting);
  }

  letterOf(details: Numbered): number {
    const { automaton } = this;
    const name = automaton.classOf?.(details.event, details);
    let letter = name === undefined ? undefined : this.letters.get(name);
    if (letter !== undefined) return letter;
    const moves = this.states.map((state) => automaton.next(state, details.event, details));
    const stray = moves.flat().find((state) => !(state in this.states));
    if (stray !== undefined) throw new InputError(`the automaton moved to state ${stray}, which it does not have`);
    letter = this.intern(moves.map(maskOf));
    if (name !== undefined) this.letters.set(name, letter);
    return letter;
  }

  then(first: number, second: number): number {
    const rows = this.rows[second];
    return (this.products[first][second] ??= this.intern(
      this.rows[first].map((row) =>
        rows.reduce((mask, next, state) => ((row >> BigInt(state)) & 1n ? mask | next : mask), 0n),
      ),
    ));
  }

  includes(larger: number, smaller: number): boolean {
    return (
      larger === smaller ||
      (this.inclusions[larger][smaller] ??= this.rows[smaller].every(
        (row, state) => (row & ~this.rows[larger][state]) === 0n,
      ))
    );
  }

  /** How many pairs it relates. */
  size(relation: number): number {
    return this.sizes[relation];
  }

  /** For a relation that began as `initial`. */
  accepts(relation: number): boolean {
    return (this.rows[relation][0] & this.accepting) !== 0n;
  }

  private intern(rows: bigint[]): number {
    const key = rows.join();
    if (!this.numbers.has(key)) {
      this.numbers.set(key, this.rows.push(rows) - 1);
      this.sizes.push(
        rows
          .map((row) => row.toString(2))
          .join('')
          .replaceAll('0', '').length,
      );
      this.products.push([]);
      this.inclusions.push([]);
    }
    return this.numbers.get(key)!;
  }
}
