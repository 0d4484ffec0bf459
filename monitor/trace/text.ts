/** RAPID's text format, one event a line: `T1|w(x)|12`. */
import { InputError } from '../../vocabulary/input-error';
import type { BlockWriter } from './blocks';
import type { TraceEvent } from './event';
import { UsualLines } from './usual-line';

export const LONGEST_LINE = 4096;
const LONGEST_THREAD_NUMBER = 64;

/** Recorders write these too. They touch nothing. */
const IDLE_OPS = ['dummy', 'req', 'branch'];
const OPS = new Map(['r', 'w', 'acq', 'rel', 'fork', 'join', 'begin', 'end', ...IDLE_OPS].map((op) => [op, op]));
// eslint-disable-next-line no-control-regex -- they are a sign that the file is not text
const NOT_TEXT = /[\u0000-\u0008\u000e-\u001f\ufffd]/;

const NO_TEXT = 'this is not UTF-8 or UTF-16 text';
const TOO_LONG = `the line is longer than ${LONGEST_LINE} characters`;

function shown(text: string): string {
  return JSON.stringify(text.length > 40 ? `${text.slice(0, 39)}…` : text);
}

function parseLine(line: string, isThread: (name: string) => boolean): TraceEvent {
  const first = line.indexOf('|');
  if (first < 0) throw new InputError(`expected thread|op(target)|site, but found ${shown(line)}`);
  const second = line.indexOf('|', first + 1);
  if (second >= 0 && line.includes('|', second + 1)) throw new InputError('there are more than three columns');
  const thread = line.slice(0, first).trim();
  const action = line.slice(first + 1, second < 0 ? line.length : second).trim();
  const open = action.indexOf('(');
  const name = open < 0 ? action : action.slice(0, open);
  const op = OPS.get(name) ?? OPS.get(name.trim().toLowerCase());
  if (thread === '') throw new InputError('the thread has no name');
  if (op === undefined)
    throw new InputError(`unknown operation ${shown(name.trim())}; expected one of ${[...OPS.keys()].join(', ')}`);
  if (open >= 0 && !action.endsWith(')')) throw new InputError(`${shown(action)} does not end with ")"`);
  let target = open < 0 ? '' : action.slice(open + 1, -1).trim();
  if (target === '' && !['begin', 'end', ...IDLE_OPS].includes(op))
    throw new InputError(`${op} needs a target, as in ${op}(x)`);
  // Some recorders write fork(12) for the thread that they call T12.
  if ((op === 'fork' || op === 'join') && /^\d+$/.test(target) && !/^\d+$/.test(thread) && !isThread(target))
    target = (/^(\D*)\d+$/.exec(thread)?.[1] ?? 'T') + target;
  return {
    thread,
    op,
    target: target === '' ? undefined : target,
    site: second < 0 ? '' : line.slice(second + 1).trim(),
  };
}

/** Cuts text that comes in pieces into lines. */
class Lines {
  private text = '';
  /** Where in `text` the next line begins, and where its last whole line ends. */
  at = 0;
  private end = 0;
  private newline = '\n';

  constructor(
    private readonly pieces: Iterator<string>,
    private readonly onText?: (text: string) => void,
  ) {}

  hasMore(): boolean {
    while (this.at >= this.end) if (!this.readOn()) return false;
    return true;
  }

  take(): string {
    const line = this.text.slice(this.at, this.text.indexOf(this.newline, this.at));
    this.at += line.length + 1;
    if (line.length > LONGEST_LINE) throw new InputError(TOO_LONG);
    if (NOT_TEXT.test(line)) throw new InputError(NO_TEXT);
    return line;
  }

  private readOn(): boolean {
    const rest = this.text.slice(this.at);
    if (rest.length > LONGEST_LINE) throw new InputError(NOT_TEXT.test(rest) ? NO_TEXT : TOO_LONG);
    const piece = this.pieces.next();
    if (piece.done) return false;
    const text = (this.text = rest + piece.value);
    this.onText?.(text);
    this.newline = text.includes('\n') || !/\r[^]/.test(text) ? '\n' : '\r';
    this.at = 0;
    this.end = text.lastIndexOf(this.newline) + 1;
    return true;
  }
}

/** A trace that is read afresh, piece by piece, each time that it is iterated. */
export class TextTrace implements Iterable<TraceEvent> {
  /** The line of the event last handed out, for messages about it. */
  line = 0;

  private numericThreads: Set<string> | undefined;

  constructor(private readonly pieces: () => Iterable<string>) {}

  *[Symbol.iterator](): Iterator<TraceEvent> {
    const lines = new Lines(this.terminated());
    for (this.line = 1; lines.hasMore(); this.line++) {
      const event = this.parse(lines.take());
      if (event) yield event;
    }
    this.line = 0;
  }

  /** The same events as numbers, which is several times quicker. */
  *blocks(writer: BlockWriter): Generator<Int32Array> {
    const usual = new UsualLines(writer, LONGEST_LINE);
    const lines = new Lines(this.terminated(), (text) => usual.setText(text));
    this.line = 1;
    while (this.fill(writer, usual, lines)) yield writer.take();
    this.line = 0;
    yield writer.take();
  }

  /** Returns false if the text ends before the block is full. */
  private fill(writer: BlockWriter, usual: UsualLines, lines: Lines): boolean {
    for (; !writer.isFull && lines.hasMore(); this.line++) {
      const next = usual.read(lines.at);
      const event = next === 0 ? this.parse(lines.take()) : undefined;
      if (event) writer.addEvent(event);
      else if (next > 0) lines.at = next;
    }
    return writer.isFull;
  }

  private parse(line: string): TraceEvent | undefined {
    if (line.trim() === '') return undefined;
    return parseLine(line, (name) => (this.numericThreads ??= this.findNumericThreads()).has(name));
  }

  /** A thread may first appear long after its fork, so this takes a pass of its own. */
  private findNumericThreads(): Set<string> {
    const names = new Set<string>();
    let rest = '\n';
    for (const piece of this.terminated()) {
      const text = rest + piece;
      for (const [, name] of text.matchAll(/[\n\r][ \t\uFEFF]*(\d+)[ \t]*\|/g)) names.add(name);
      rest = text.slice(-LONGEST_THREAD_NUMBER);
    }
    return names;
  }

  private *terminated(): Generator<string> {
    yield* this.pieces();
    yield '\n';
  }
}

export function parseTrace(text: string): TraceEvent[] {
  const trace = new TextTrace(() => [text]);
  try {
    return [...trace];
  } catch (error) {
    throw error instanceof InputError ? new InputError(`line ${trace.line}: ${error.message}`) : error;
  }
}
