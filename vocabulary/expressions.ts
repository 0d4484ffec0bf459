/** The expression language: regular expressions whose letters are events. */
import { InputError } from './input-error';

/** `_` matches anything, and a leading `@` makes a variable. */
export interface Atom {
  thread: string;
  op: string;
  target: string;
}

export type Expression =
  | { type: 'atom'; atom: Atom }
  | { type: 'sequence' | 'choice'; parts: Expression[] }
  | { type: '*' | '+' | '?'; body: Expression }
  | { type: '^' | '$' };

export const ANY = '_';
export const ANY_EVENT: Atom = { thread: ANY, op: ANY, target: ANY };
export const LONGEST_EXPRESSION = 4096;
export const MOST_ATOMS = 200;
export const MOST_VARIABLES = 6;
const DEEPEST = 50;

const NAME = /@?[\p{L}\p{N}_][\p{L}\p{N}_-]*/uy;
const TARGET = /\(\s*([^\s()|*+?^:]*)\s*\)/y;
const BUILT_IN_OP = /^(?:r|w|rmw|acq|rel|fork|join|begin|end)$/i;

class Parser {
  private at = 0;
  private atoms = 0;
  private readonly variables = new Set<string>();

  constructor(private readonly text: string) {}

  parse(): Expression {
    if (this.text.length > LONGEST_EXPRESSION)
      this.fail(`it is longer than ${LONGEST_EXPRESSION} characters`, LONGEST_EXPRESSION);
    const expression = this.choice(0);
    if (this.peek() !== '') this.fail('this ")" closes nothing');
    return expression;
  }

  private fail(cause: string, at: number = this.at): never {
    throw new InputError(`bad expression at column ${at + 1}: ${cause}`);
  }

  private peek(): string {
    while (/\s/.test(this.text.charAt(this.at))) this.at++;
    return this.text.charAt(this.at);
  }

  private match(pattern: RegExp): RegExpExecArray | null {
    pattern.lastIndex = this.at;
    const found = pattern.exec(this.text);
    if (found) this.at = pattern.lastIndex;
    return found;
  }

  private choice(depth: number): Expression {
    if (depth > DEEPEST) this.fail(`groups are nested more than ${DEEPEST} deep`);
    const parts = [this.sequence(depth)];
    while (this.peek() === '|') {
      this.at++;
      parts.push(this.sequence(depth));
    }
    return parts.length === 1 ? parts[0] : { type: 'choice', parts };
  }

  private sequence(depth: number): Expression {
    const parts: Expression[] = [];
    while (!['', '|', ')'].includes(this.peek())) parts.push(this.repetition(depth));
    if (parts.length === 0) this.fail('expected an event, such as w(x)');
    return { type: 'sequence', parts };
  }

  private repetition(depth: number): Expression {
    let body = this.primary(depth);
    for (let type = this.peek(); type === '*' || type === '+' || type === '?'; type = this.peek()) {
      if (body.type === '^' || body.type === '$') this.fail(`"${body.type}" cannot be repeated`);
      this.at++;
      // Two different repetitions in a row allow any count.
      body = 'body' in body ? { type: body.type === type ? type : '*', body: body.body } : { type, body };
    }
    return body;
  }

  private primary(depth: number): Expression {
    const character = this.peek();
    if (character === '^' || character === '$') return { type: this.text[this.at++] as '^' | '$' };
    if (character === '(') {
      const open = this.at++;
      const inner = this.choice(depth + 1);
      if (this.peek() !== ')') this.fail('this "(" is never closed', open);
      this.at++;
      return inner;
    }
    if (++this.atoms > MOST_ATOMS)
      this.fail(`it has more than ${MOST_ATOMS} events, which is the limit on its automaton`);
    if (character !== '.') return { type: 'atom', atom: this.atom() };
    this.at++;
    return { type: 'atom', atom: ANY_EVENT };
  }

  private atom(): Atom {
    const start = this.at;
    let op = this.match(NAME)?.[0] ?? this.fail(`unexpected ${JSON.stringify(this.peek())}`);
    let thread = ANY;
    if (this.match(/\s*:\s*/y))
      [thread, op] = [op, this.match(NAME)?.[0] ?? this.fail('expected an operation after ":"')];
    if (op.startsWith('@')) this.fail('an operation cannot be a variable', this.at - op.length);
    const target =
      this.text[this.at] === '(' ? (this.match(TARGET)?.[1] ?? this.fail('expected a target and then ")"')) : ANY;
    if (target === '@') this.fail('a variable needs a name', this.at - 2);
    for (const name of [thread, target]) if (name.startsWith('@')) this.variables.add(name);
    if (this.variables.size > MOST_VARIABLES) this.fail(`it has more than ${MOST_VARIABLES} variables`, start);
    return { thread, op: BUILT_IN_OP.test(op) ? op.toLowerCase() : op, target: target === '' ? ANY : target };
  }
}

export function parseExpression(text: string): Expression {
  return new Parser(text).parse();
}

export function atomsOf(expression: Expression): Atom[] {
  if (expression.type === 'atom') return [expression.atom];
  return 'parts' in expression
    ? expression.parts.flatMap(atomsOf)
    : 'body' in expression
      ? atomsOf(expression.body)
      : [];
}

/** A limit for each mark that an expression names and the run never makes, which is more likely a slip than good news. */
export function unusedOperations(text: string, used: ReadonlySet<string>): string[] {
  const named = new Set(atomsOf(parseExpression(text)).map(({ op }) => op));
  return [...named]
    .filter((op) => op !== ANY && !used.has(op) && !BUILT_IN_OP.test(op))
    .map((op) => `No event is named "${op}", so that part of the expression matched nothing. Check its spelling.`);
}
