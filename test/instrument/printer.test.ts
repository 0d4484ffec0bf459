import { readFileSync } from 'node:fs';
import { parse } from '@babel/parser';
import { expect, test } from 'vitest';
import { print } from '../../instrument/printing/statements';

const read = (code, sourceType) =>
  parse(code, { sourceType, attachComment: false, plugins: ['explicitResourceManagement'] }).program;

/** The tree with the line of each name, and without anything else about the layout. */
const shapeOf = (program) =>
  JSON.stringify(program, function (key, value) {
    if (key === 'loc') return this.type === 'Identifier' ? value.start.line : undefined;
    if (key === 'body' && Array.isArray(value)) return value.filter(({ type }) => type !== 'EmptyStatement');
    return ['start', 'end', 'extra'].includes(key) ? undefined : value;
  });

function expectSame(code, sourceType, change = (program) => program) {
  const program = read(code, sourceType);
  const shape = shapeOf(program);
  const printed = print(change(program), code);
  expect(shapeOf(read(printed, sourceType)) === shape, printed.slice(0, 500)).toBe(true);
  return printed;
}

/** The rewrite makes nodes that have no parentheses of their own. */
const withoutParentheses = (program) =>
  JSON.parse(JSON.stringify(program, (key, value) => (key === 'parenthesized' ? undefined : value)));

test.each([
  '(a, b) ? (c, d) : (e = f); (a ? b : c) ? d : e; (a = b).c; (() => {})(); (async () => ({}))();',
  'a - (b - c); (a + b) * c; (a ** b) ** c; a ** b ** c; (-a) ** b; - -a; + +a; a-- - --b; !(a && b); typeof (() => {});',
  '(a || b) ?? (c && d); (a ?? b) || c; a ?? b ?? c; a ?? (b ?? c);',
  'new (a())(); new (a().b)(); new (a.b``.c())(); new (a?.b)(); new (import("a"))(); (new a).b; new new a()();',
  '(a?.b).c; (a?.b)(); a?.b.c?.[d]?.(e); (1).a; 1.5.a; 1n.a;',
  '({}).a; (function () {})(); (class {}).a; ({ a } = b); (async function () {})``; () => ({}).a;',
  'for (var a = (b in c); (d in e); ) ; for (a of (b, c)) ; for (\\u0061sync of a) ; for (a.b in c) ;',
  '[, a, , ]; [, ]; [...a] = b; ({ a, b = 1, c: d, [e]: f, ...g } = h); ({ __proto__, get a() {}, async *[(b, c)]() {} });',
  'function* f() { yield (\na); yield\nb; g(yield\n); (yield) ? (yield* a) : b; return (\n// why\nc.d); }',
  'function f() { throw (\n\na\n); }\nclass A extends (a, b) { static\nasync c() {} get; static; #d = 1; static { #d in e; } }',
  'a: for (;;) { do continue a; while (b) break a; } switch (a) {\ncase 1:\ndefault: b } try {} catch {} finally {} with (a) b',
  'if (a) { if (b) c; } else d; if (a) if (b) c; else d; else e; debugger; { using a = b; }',
  '#!/usr/bin/env node\n"use strict"; a`\n${b}\r\n${\nc}\\u`; d; "e\\\nf"; g; "\u2028"; h; a / /b/g / c;',
])('the script %j is printed as the same tree, on the same lines', (code) => {
  expectSame(code, 'script');
  expectSame(code, 'script', withoutParentheses);
});

test.each([
  'import a, {\nb as c } from "a" with { type: "json" }\nexport * as d from "d"\nexport { c }\nexport const e = await (a, import.meta);',
  'export default (function () {});',
  'export default async function () {}\nfor await (a of b) (await c) ** d;',
  'export default class {}',
])('the module %j is printed as the same tree, on the same lines', (code) => {
  expectSame(code, 'module');
  expectSame(code, 'module', withoutParentheses);
});

test('parentheses that have a meaning beyond the tree are kept', () => {
  expect(expectSame('("use strict"); (a) = () => {};', 'script')).toBe('("use strict");(a) = () => {};');
});

test('a large real file is printed as the same tree, on the same lines', () => {
  expectSame(readFileSync('node_modules/acorn/dist/acorn.mjs', 'utf8'), 'module');
});
