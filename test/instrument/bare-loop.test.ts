import fc from 'fast-check';
import { expect, test } from 'vitest';
import { generateCode } from '../../instrument/printing/generator';
import { transform } from '../../instrument/transform';
import { outcome, runInstrumented } from '../support/instrumented';
import { SEED } from '../support/random';

const hasCopy = (output) => output.includes('.safe(');

test.each([
  ['for (let i = 0; i < a.length; i++) sum += a[i];', ['read a[i] @0', 'read a[i] @0..39 in 40']],
  ['for (var i = 38; i > 1; i -= 2) a[i + 1] = Math.sqrt(i);', ['write a[i + 1] @39', 'write a[i + 1] @39..3 in 19']],
  ['for (let i = 0; i < 17; i++) { const j = 2 * i; sum ^= a[j]; }', ['read a[j] @0', 'read a[j] @0..32 in 17']],
])('the copy of %s runs the remaining passes, and they are one span', (loop, expected) => {
  const code = `const a = Float64Array.from({ length: 40 }, (_, i) => i); let sum = 0; ${loop} return [sum, ...a];`;
  const { result, events, output } = runInstrumented(code);
  expect([hasCopy(output), result]).toEqual([true, outcome(code)]);
  expect(events.filter((event) => event.includes('a['))).toEqual(expected);
});

test('a variable that other functions change keeps its hooks in every pass', () => {
  const code = 'const a = new Int8Array(40); let sum = 0; () => sum++; for (let i = 0; i < 40; i++) sum += a[i];';
  expect(runInstrumented(code).events.filter((event) => event === 'write sum')).toHaveLength(40);
});

test.each([
  ['an array of BigInts that is shorter', 'a = new BigInt64Array(30), b = new BigInt64Array(50), x = 0', 'a[i] * b[i]'],
  [
    'an object as an operand',
    'a = new Int8Array(50), x = { n: 0, valueOf() { if (++this.n > 30) null.p; } }',
    'a[i] + x',
  ],
  [
    'a length of its own',
    'n = 0, a = new (class extends Int8Array { get length() { if (++n > 30) null.p; } })(50)',
    'a[i] + a.length',
  ],
])('an error in a late pass has its own line, with %s', (_, declarations, value) => {
  const code = `let ${declarations};
    try {
      for (let i = 0; i < 40; i++) {
        const value = ${value};
        const other = i;
      }
    } catch ({ stack }) { return stack.split('\\n').find((line) => /:[3-6]:\\d+$/.test(line)).match(/:(\\d+):/)[1]; }`;
  expect([outcome(code), runInstrumented(code).result]).toEqual(['4', '4']);
});

test('generated arithmetic gives the same results with and without the copy', () => {
  const one = fc.constantFrom;
  const { statement } = fc.letrec((tie) => ({
    place: one('x', 'y', 'a[i]', 'b[i + 1]', 'a[2 * i - n]', 'b[n]', 'a[n - i]'),
    value: fc.oneof(
      { maxDepth: 3 },
      one('i', 'n', '0.5', '3', 'a.length'),
      tie('place'),
      fc
        .tuple(tie('value'), one('+', '-', '*', '/', '%', '**', '>>>', '&', '<', '==='), tie('value'))
        .map((parts) => `(${parts.join(' ')})`),
      fc.tuple(one('-', '~', '!', 'Math.abs'), tie('value')).map(([operator, value]) => `(${operator}(${value}))`),
      fc.tuple(tie('place'), one('++', '--')).map((parts) => `(${parts.join('')})`),
    ),
    statement: fc.tuple(tie('place'), one('=', '+=', '^='), tie('value')).map((parts) => `${parts.join(' ')};`),
  }));
  const head = one('let i = 0; i < n; i++', 'var i = n; i >= 0; i -= 2', 'let i = 1; i <= b.length; ++i');
  let copies = 0;
  fc.assert(
    fc.property(head, fc.array(statement, { minLength: 1, maxLength: 3 }), fc.nat(45), (loop, body, n) => {
      const code = `const a = Float64Array.from({ length: 40 }, (_, i) => i), b = new Int16Array(20).fill(7), n = ${n};
        let x = 1, y = 2; for (${loop}) { ${body.join(' ')} } return [x, y, ...a, ...b];`;
      const { result, output } = runInstrumented(code);
      if (hasCopy(output)) copies++;
      expect(result).toEqual(outcome(code));
    }),
    { seed: SEED, numRuns: 300 },
  );
  expect(copies).toBeGreaterThan(200);
});

test('a getter on Math runs once for each call', () => {
  const { cbrt } = Math;
  const code = 'const a = new Int8Array(40); for (let i = 0; i < 40; i++) a[i] = Math.cbrt(i);';
  let calls = 0;
  Object.defineProperty(Math, 'cbrt', { get: () => (calls++, cbrt) });
  try {
    runInstrumented(code);
  } finally {
    Object.defineProperty(Math, 'cbrt', { value: cbrt, writable: true });
  }
  expect(calls).toBe(40);
});

test('a loop that only declares a type is not copied', () => {
  const code = 'const a = new Int8Array(40); for (let i = 0; i < 40; i++) { declare let g: number; a[i] = g; }';
  const request = { filename: '/project/case.ts', unit: 'unit', selected: true, format: 'commonjs' };
  const copies = (text) => hasCopy(transform({ ...request, code: text }, generateCode).code);
  expect([copies(code), copies(code.replace('declare ', ''))]).toEqual([false, true]);
});
