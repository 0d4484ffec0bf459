import { transformSync } from '@babel/core';
import { transformSync as compile } from 'esbuild';
import { describe, expect, test } from 'vitest';
import plugin from '../../instrument/plugin';
import { generateCode } from '../../instrument/printing/generator';
import { transform } from '../../instrument/transform';
import { outcome, runInstrumented } from '../support/instrumented';
import assignments from './cases/assignments';
import calls from './cases/calls';
import loops from './cases/loops';
import patterns from './cases/patterns';

describe.each(Object.entries({ assignments, patterns, calls, loops }))('%s', (_, cases) => {
  test.each(cases)('%s', (_name, code, result, events) => {
    expect(outcome(code)).toEqual(result);
    expect(runInstrumented(code)).toMatchObject({ result, events });
    expect(runInstrumented(code, { selected: false }).result).toEqual(result);
  });
});

const withBabel = (code, options = {}) =>
  transformSync(code, { filename: '/project/a.ts', configFile: false, babelrc: false, plugins: [plugin], ...options })
    .code;
const placesIn = (output) =>
  JSON.parse(JSON.parse(/"\{\\"files.*?\]\]\}"/.exec(output)[0]))
    .rows.filter(([kind]) => kind === 'write')
    .map((row) => row.slice(2, 5));
const TYPESCRIPT =
  'interface Box { n: number }\n\nexport function bump(a: number[]): void {\n  (a as number[])[0]! += 1;\n}\n';

test('the output runs without the agent', () => {
  expect(
    outcome(
      withBabel('const a = [[1]]; a[0].push(2); return a[0];', { parserOpts: { allowReturnOutsideFunction: true } }),
    ),
  ).toEqual([1, 2]);
});

test('a second pass changes nothing', () => {
  const once = withBabel('export const f = (a) => a[0]++;');
  expect(withBabel(once)).toBe(withBabel(once, { plugins: [] }));
});

test('it works beside the TypeScript preset and the CommonJS transform', () => {
  const output = withBabel(TYPESCRIPT, {
    presets: ['@babel/preset-typescript'],
    plugins: [plugin, '@babel/plugin-transform-modules-commonjs'],
  });
  expect(outcome(`const exports = {}; ${output}; const a = [1]; exports.bump(a); return a;`)).toEqual([2]);
  expect(placesIn(output)).toEqual([[4, 3, '(a as number[])[0]']]);
});

test('places are those of the original source, through an existing map', () => {
  const { code } = compile(TYPESCRIPT, {
    loader: 'ts',
    format: 'esm',
    minifyWhitespace: true,
    sourcemap: 'inline',
    sourcefile: 'a.ts',
  });
  const output = transform(
    { code, filename: '/project/a.js', unit: 'unit', selected: true, format: 'module' },
    generateCode,
  ).code;
  expect(placesIn(output)).toEqual([[4, 4, 'a[0]']]);
  expect(output).toContain('/project/a.ts');
});

test('statements stay on their lines', () => {
  const code =
    'const o = { a: [] };\n\n// a comment\no.a\n  .concat(1)\n  .forEach(() => {\n    throw new Error();\n  });';
  expect(
    runInstrumented(code)
      .output.split('\n')
      .findIndex((line) => line.includes('throw ')),
  ).toBe(6);
});

test.each([
  ['const f = (x, y) => Math.min(y * width + x, 9);', false],
  ['function f(x) { const twice = 2 * x; if (twice > 3) return 0; return twice; }', false],
  ['const f = (x) => list[x];', true],
  ['const f = (x) => x + moving; const move = () => moving++;', true],
  ['const f = (x) => String(x);', true],
  ['const f = (x = list.pop()) => x;', true],
  ['const f = async (x) => x;', true],
  ['const f = (x) => () => x;', true],
  ['let f = (x) => x; f = (x) => list[x];', true],
  ['const [f] = [(x) => list[x]];', true],
  ['const Math = { abs: (x) => list[x] }, f = (x) => Math.abs(x);', true],
])('only a function that just calculates is not told who calls it: %s', (declaration, isTold) => {
  const { output } = runInstrumented(`const width = 4, list = []; let moving = 0; ${declaration} return f(1, 2);`);
  expect(output.includes('f(1, _$s.at(')).toBe(isTold);
});
