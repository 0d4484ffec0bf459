import fc from 'fast-check';
import { expect, test } from 'vitest';
import { outcome, runInstrumented } from '../support/instrumented';
import { SEED } from '../support/random';

// Every object is a proxy and every conversion is logged, so an extra, missing or reordered step shows.
const PRELUDE = `const log = [];
  const watch = (name, target) => new Proxy(target, Object.fromEntries(['get', 'set', 'has', 'deleteProperty', 'ownKeys', 'apply', 'construct'].map((trap) => [trap, (...args) => {
    log.push(trap + ' ' + name + (trap === 'apply' ? ' on ' + typeof args[1] : typeof args[1] === 'object' ? '' : ' ' + String(args[1])));
    return Reflect[trap](...args);
  }])));
  const key = { toString() { log.push('convert'); return 'p'; } };
  const fn = watch('fn', function (value) { return value; });
  const o = watch('o', { p: 1, q: watch('q', { p: 2, get: fn, push: fn }), get: fn, push: fn, m: fn, list: watch('list', [3, 4]), none: null });
  const a = watch('a', [1, 2, 3]), typed = Int32Array.of(1, 2, 3, 4);
  let x = 0, y = o, captured = 1;
  const note = (value) => (log.push('note ' + typeof value + captured++), value);`;

const { statement } = fc.letrec((tie) => {
  const form = (parts, build) =>
    fc.tuple(...parts.map((part) => (typeof part === 'string' ? tie(part) : part))).map((values) => build(...values));
  const one = (...choices) => fc.constantFrom(...choices);
  const name = one('p', 'q', 'get', 'push', 'm', 'list', 'none', 'length');
  const deep = (...choices) => fc.oneof({ maxDepth: 4, depthIdentifier: 'code' }, ...choices);
  return {
    object: deep(
      one('o', 'a', 'y', 'o.q', 'typed'),
      form(['expression'], (e) => `(${e})`),
      tie('member'),
    ),
    member: deep(
      one('o.p', 'a[0]'),
      form(['object', name], (o, n) => `${o}.${n}`),
      form(['object', 'expression'], (o, k) => `${o}[${k}]`),
    ),
    target: deep(one('x', 'y', 'captured'), tie('member')),
    expression: deep(
      one('0', '1', 'x', 'y', 'captured', 'key', 'o', 'a', '"p"', 'undefined', 'o.none'),
      tie('member'),
      form(['expression'], (e) => `note(${e})`),
      form(['target', one('=', '+=', '*=', '||=', '&&=', '??='), 'expression'], (t, op, e) => `(${t} ${op} ${e})`),
      form(['target', one('++', '--'), fc.boolean()], (t, op, isPrefix) => (isPrefix ? `(${op}${t})` : `(${t}${op})`)),
      form(['member', one('delete', 'typeof', 'void')], (m, op) => `(${op} ${m})`),
      form(
        ['member', fc.array(tie('expression'), { maxLength: 2 }), one('', '?.')],
        (m, args, link) => `${m}${link}(${args})`,
      ),
      form(['object', name, one('', '.p', '[x]', '()', '?.(1)', '.get(key)')], (o, n, rest) => `${o}?.${n}${rest}`),
      form(['expression', one('&&', '||', ',', '+', 'in', '==='), 'expression'], (l, op, r) => `(${l} ${op} ${r})`),
      form(['expression', 'expression', 'expression'], (c, t, f) => `(${c} ? ${t} : ${f})`),
      form(
        [
          'object',
          one(
            '[...#]',
            '({ ...# })',
            'fn(...#)',
            'new fn(#)',
            '(() => #)()',
            '((v = #) => v)()',
            'new (class { f = # })().f',
            'o.m`${#}`',
          ),
        ],
        (o, shape) => shape.replace('#', () => o),
      ),
      form(['object', 'expression', 'expression'], (o, e, f) => `Object.assign(${o}, { p: ${e}, x, none: ${f} })`),
      form(['target', 'target', 'object'], (t, u, o) => `([${t}, ${u} = 5] = ${o})`),
      form(['target', 'expression', 'object'], (t, k, o) => `({ p: ${t}, [${k}]: x, ...y } = ${o})`),
    ),
    statement: deep(
      form(['expression'], (e) => `note(${e});`),
      form(['expression'], (e) => `${e.startsWith('(') ? e : `(${e})`};`),
      form(
        ['object', one('{ p, q }', '[p, q]', '{ p: { q }, ...rest }')],
        (o, pattern) => `{ const ${pattern} = ${o}; note(q); }`,
      ),
      form(
        [one('const item', 'x', 'o.p', 'captured'), one('of', 'in'), 'object'],
        (left, word, o) => `{ let n = 0; for (${left} ${word} ${o}) if (note(++n) > 3) break; }`,
      ),
      form(
        [one('typed', 'a'), one('i', '3 - i', 'i * 2', 'x + i'), 'expression'],
        (array, index, e) => `for (let i = 0; i < 3; i++) ${array}[${index}] += ${e};`,
      ),
      form(['expression', 'statement'], (e, s) => `if (${e}) ${s}`),
    ),
  };
});

test('generated programs have the same effects, in the same order, with and without the plugin', () => {
  fc.assert(
    fc.property(
      fc.array(statement, { minLength: 1, maxLength: 4 }),
      fc.boolean(),
      fc.boolean(),
      (statements, isStrict, selected) => {
        const body = statements.map((text) => `try { ${text} } catch (error) { log.push(error.name); }`).join('\n');
        const code = `${isStrict ? '"use strict";' : ''}${PRELUDE}\n${body}\nreturn [...log, typeof x, typeof y, typeof captured, typed.join()];`;
        expect(runInstrumented(code, { selected }).result).toEqual(outcome(code));
      },
    ),
    { seed: SEED, numRuns: Number(process.env.PROPERTY_RUNS ?? 400) },
  );
});

test.each([
  'o.a.b.missing()',
  'o.a.b.get(1)',
  'o.a[name](1)',
  'o.a.b[name + 1]()',
  'o.f().g()',
  'o.a?.b.missing()',
  'o.a.b.c.d',
  'o.a.b.c.d = 1',
  'new o.a.b.C()',
  'const { x } = o.a.missing;',
  'const { x } = o.none();',
  'let x; ({ x } = o.a.missing);',
  'for (const x of o.a.missing);',
  'for (const x of o.a);',
  'for (const x of o.f());',
  '[...o.a.missing]',
  'const [x] = o.a.missing;',
  'const [x] = o.a;',
  'late.x; let late;',
  'undeclared[0]',
  '"x" in o.a.missing',
])('the error of %s keeps its message', (statement) => {
  const code = `const o = { a: { b: {} }, f: () => ({}), none() {} }, name = 'b'; ${statement}`;
  expect(outcome(code)).toMatch(/Error: /);
  for (const selected of [true, false]) expect(runInstrumented(code, { selected }).result).toBe(outcome(code));
});

// Whether the engine evaluates a target before it throws, and how it words the error, depend on the first property.
test.each([
  'p: f().x',
  'p: f().x = 1',
  'p: o[f()]',
  'p: o.x',
  '"p q": f().x',
  '0: f().x',
  '...f().x',
  '[name]: f().x',
  'p: { q: f().x }',
  'p: y, q: f().x',
  'p: f().x, [name]: y, ...o.x',
  'p: y, [name]: y',
  'p: y, 0: y',
  'p: y = 1',
  'y = 1',
  '"p q": y',
  '0: y',
  '[name]: y',
  '...y',
  '',
])('taking { %s } from nothing has the same effects and message', (pattern) => {
  const canDeclare = !/f\(\)|o\.x|y, /.test(pattern);
  for (const value of ['o.a.missing', 'o.a.none', 'o.a[name]', 'o.nothing()', 'none']) {
    for (const statement of [
      `({ ${pattern} } = ${value});`,
      ...(canDeclare ? [`const { ${pattern} } = ${value};`] : []),
    ]) {
      const code = `const log = [], o = { a: { none: null }, nothing() {} }, name = 'b', f = () => (log.push('f'), {}); let y, none;
        try { ${statement} } catch (error) { return [...log, error.name, error.message]; }`;
      expect(outcome(code)).toContain('TypeError');
      for (const selected of [true, false])
        expect(runInstrumented(code, { selected }).result, statement).toEqual(outcome(code));
    }
  }
});
