import fc from 'fast-check';
import { expect, test } from 'vitest';
import { InputError, TextTrace, check, expression, parseTrace, race } from '../../monitor';
import { BlockWriter } from '../../monitor/trace/blocks';
import { SEED } from '../support/random';

test('a trace may have blank lines, spaces, upper case, CRLF and numbered forks', () => {
  expect(parseTrace('\uFEFFT1|FORK(12)|1\r\n\r\n  T12 | W( x ) | 2 \n\nT12|begin|3\nT1|r(a[1].b)')).toEqual([
    { thread: 'T1', op: 'fork', target: 'T12', site: '1' },
    { thread: 'T12', op: 'w', target: 'x', site: '2' },
    { thread: 'T12', op: 'begin', target: undefined, site: '3' },
    { thread: 'T1', op: 'r', target: 'a[1].b', site: '' },
  ]);
});

test('a trace reads the same however it is cut into pieces', () => {
  const text = 'T1|w(x)|1\r\nT2|acq(l)|2\r\n\r\nT2|r(x)|3';
  fc.assert(
    fc.property(
      fc.nat(text.length),
      (at) => void expect([...new TextTrace(() => [text.slice(0, at), text.slice(at)])]).toEqual(parseTrace(text)),
    ),
    { seed: SEED },
  );
});

test('a text gives the same numbers, or the same refusal, as its events', () => {
  const name = fc.constantFrom('x', 'l', 'T1', '12345678', '012345678', 'a.long.name[1]', 'b.long.name[1]', 'é', 'a b');
  const op = fc.constantFrom('r', 'w', 'acq', 'rel', 'fork', 'begin', 'W', 'xacq');
  const site = fc.constantFrom('|7', '|07', '|', '', '|12345678', '|A.java:3', '|é');
  const line = fc.tuple(name, op, name, site, fc.constantFrom('\n', '\r\n', '\n\n'));
  const outcome = (fill) => {
    const writer = new BlockWriter();
    try {
      return [[...fill(writer)], writer.numbering, writer.sites.names];
    } catch (error) {
      return error.message;
    }
  };
  fc.assert(
    fc.property(fc.array(line, { maxLength: 8 }), fc.nat(60), (lines, cut) => {
      const text = lines.map(([thread, op, target, site, end]) => `${thread}|${op}(${target})${site}${end}`).join('');
      const trace = new TextTrace(() => [text.slice(0, cut), text.slice(cut)]);
      const slowly = outcome((writer) => {
        for (const event of trace) writer.addEvent(event);
        return writer.take();
      });
      const { line } = trace;
      expect([outcome((writer) => [...trace.blocks(writer)][0]), trace.line]).toEqual([slowly, line]);
    }),
    { seed: SEED, numRuns: 500 },
  );
});

test('a lock may be re-entered', () => {
  const run = 'A|acq(l)|1\nA|acq(l)|2\nA|rel(l)|3\nA|w(x)|4\nA|rel(l)|5\nB|acq(l)|6\nB|w(x)|7';
  for (const engine of ['auto', 'stream', 'frontier'])
    expect(check(parseTrace(run), race(), { engine }).findings).toEqual([]);
});

test.each([
  ['T1|w(x)|1\nnonsense', 'line 2: expected thread|op(target)|site'],
  ['T1|frob(x)|1', 'line 1: unknown operation "frob"'],
  ['T1|w(x|1', 'line 1: "w(x" does not end with ")"'],
  ['T1|w|1', 'line 1: w needs a target'],
  ['|w(x)|1', 'line 1: the thread has no name'],
  [`\nT1|w(${'x'.repeat(5000)})|1`, 'line 2: the line is longer than 4096 characters'],
])('a bad line is refused with its position and cause: %#', (text, message) => {
  expect(() => parseTrace(text)).toThrow(message);
});

test.each([
  ['', 'column 1: expected an event'],
  ['w(x) |', 'column 7: expected an event'],
  ['(w(x)', 'column 1: this "(" is never closed'],
  ['w(x))', 'column 5: this ")" closes nothing'],
  ['* w(x)', 'column 1: unexpected "*"'],
  ['T1: .', 'column 5: expected an operation'],
  ['w(x', 'column 2: expected a target'],
  ['. '.repeat(201), 'more than 200 events'],
  ['('.repeat(4000), 'nested more than 50 deep'],
])('a bad expression is refused with its position and cause: %#', (text, message) => {
  expect(() => expression(text)).toThrow(message);
});

test('any text is a trace or an expression, or is clearly refused', () => {
  const soup = (...words) =>
    fc
      .array(
        fc.oneof(
          { weight: 9, arbitrary: fc.constantFrom(...words) },
          { weight: 1, arbitrary: fc.string({ unit: 'binary', maxLength: 2 }) },
        ),
        { maxLength: 14 },
      )
      .map((parts) => parts.join(''));
  const traces = soup(
    'A|w(x)|1\n',
    'B|r(x)|2\n',
    'A|acq(l)|3\n',
    'B|rel(l)|4\n',
    'A|rel(l)|4\n',
    'A|fork(B)|5\n',
    'B|join(A)|6\n',
    'A|join(A)|6\n',
    'B|end|7\n',
    '|',
    '\n',
  );
  const expressions = soup('w(x)', 'r(@x)', '@a:', '.', '*', '+', '?', '(', ')', '|', '^', '$', ' ', '_');
  fc.assert(
    fc.property(traces, expressions, fc.constantFrom('auto', 'stream', 'frontier'), (trace, text, engine) => {
      for (const specification of [race, () => expression(text)]) {
        try {
          const { limits } = check(parseTrace(trace), specification(), { engine });
          expect(limits.filter((limit) => !limit.startsWith('No event is named'))).toEqual([]);
        } catch (error) {
          expect(error).toBeInstanceOf(InputError);
        }
      }
    }),
    { seed: SEED, numRuns: 3000 },
  );
});

test.each([
  ['T1|fork(2)|1\nT2|r(x)|2', 'T2'],
  ['T1|fork(2)|1\nT2|r(x)|2\n2|r(x)|3', '2'],
  ['1|fork(2)|1', '2'],
])('in %j the fork is of %s', (text, thread) => {
  expect(parseTrace(text)[0].target).toBe(thread);
});

test("a recorder's dummy events are read, and touch nothing", () => {
  const trace = parseTrace('A|w(x)|1\nB|dummy(x)|2\nB|req(l)|3\nB|branch|4');
  expect(check(trace, race())).toMatchObject({ findings: [], stats: { events: 4 } });
});

test('an expression with a mark that never occurs says so', () => {
  expect(check(parseTrace('A|w(x)|1'), expression('wr(x)')).limits).toEqual([expect.stringContaining('"wr"')]);
});
