/** RAPID's text format, one event a line: `T1|w(x)|12`. */
import { InputError } from '../../vocabulary/input-error';
import type { TraceEvent } from './event';

export const LONGEST_LINE = 4096;
const LONGEST_THREAD_NUMBER = 64;

/** Recorders write these too. They touch nothing. */
const IDLE_OPS = ['dummy', 'req', 'branch'];
const OPS = new Map(['r', 'w', 'acq', 'rel', 'fork', 'join', 'begin', 'end', ...IDLE_OPS].map((op) => [op, op]));
// eslint-disable-next-line no-control-regex -- they are a sign that the file is not text
const NOT_TEXT = /[\u0000-\u0008\u000e-\u001f\ufffd]/;

function shown(text: string): string {
  return JSON.stringify(text.length > 40 ? `${text.slice(0, 39)}…` : text);
}

/** Nearly every line is written exactly so, and needs no trimming and no checks beyond this. */
const USUAL_LINE = /([!-{}~]+)\|(?:(r)|(w)|(acq)|rel)\(([!-{}~]+)\)\|([!-{}~]*)\r?\n/y;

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

/** A trace that is read afresh, piece by piece, each time that it is iterated. */
export class TextTrace implements Iterable<TraceEvent> {
  /** The line of the event last handed out, for messages about it. */
  line = 0;

  private numericThreads: Set<string> | undefined;

  constructor(private readonly pieces: () => Iterable<string>) {}

  *[Symbol.iterator](): Generator<TraceEvent> {
    let rest = '';
    this.line = 0;
    for (const piece of this.terminated()) {
      const text = rest + piece;
      const isSuspect = NOT_TEXT.test(text);
      const newline = text.includes('\n') || !/\r[^]/.test(text) ? '\n' : '\r';
      let from = 0;
      for (let end = text.indexOf(newline); end >= 0; from = end + 1, end = text.indexOf(newline, from)) {
        this.line++;
        if (end - from > LONGEST_LINE) throw new InputError(`the line is longer than ${LONGEST_LINE} characters`);
        USUAL_LINE.lastIndex = from;
        const usual = USUAL_LINE.exec(text);
        if (usual) {
          yield {
            thread: usual[1],
            op: usual[2] ? 'r' : usual[3] ? 'w' : usual[4] ? 'acq' : 'rel',
            target: usual[5],
            site: usual[6],
          };
          continue;
        }
        const line = text.slice(from, end);
        if (isSuspect && NOT_TEXT.test(line)) throw new InputError('this is not UTF-8 or UTF-16 text');
        if (line.length > 0 && ((line.charCodeAt(0) > 32 && line.charCodeAt(0) < 127) || line.trim() !== ''))
          yield parseLine(line, (name) => (this.numericThreads ??= this.findNumericThreads()).has(name));
      }
      rest = text.slice(from);
      if (rest.length <= LONGEST_LINE) continue;
      this.line++;
      throw new InputError(
        isSuspect ? 'this is not UTF-8 or UTF-16 text' : `the line is longer than ${LONGEST_LINE} characters`,
      );
    }
    this.line = 0;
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
