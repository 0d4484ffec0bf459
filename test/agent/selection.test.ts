import { readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { describe, expect, test } from 'vitest';
import { idlePatterns, selectorFor } from '../../instrument/selection';
import { parseMap, readInputMap } from '../../instrument/source-maps';
import { BANK, placesOf, project, runAgent } from '../support/agent';

const config = (settings) => ({ 'slice-agent.config.json': JSON.stringify(settings) });

test.each([
  [['src'], [], 'src/a/b.js', true],
  [['src/'], [], 'src/b.js', true],
  [['./src'], [], 'lib/src/b.js', false],
  [['src\\**'], [], 'src/b.js', true],
  [['/app/src/**'], [], 'src/b.js', true],
  [['.'], [], 'b.js', true],
  [['src'], [], 'srcs/b.js', false],
  [['app/\\(shop\\)/**'], [], 'app/(shop)/b.js', true],
  [['src', '!src/made'], [], 'src/made/b.js', false],
  [['!scripts'], [], 'src/b.js', true],
  [['**'], ['*.test.js'], 'src/b.test.js', false],
  [['**'], ['vendor', '!vendor/ours'], 'vendor/ours/b.js', true],
  [['**'], ['vendor', '!vendor/ours'], 'src/b.js', true],
  [['**'], ['!**/node_modules/ours'], 'node_modules/ours/b.js', true],
  [['**'], ['!**/node_modules/ours'], 'node_modules/theirs/b.js', false],
])('include %j and exclude %j select %s: %s', (include, exclude, file, isSelected) => {
  expect(selectorFor({ include, exclude, root: '/app' })(`/app/${file}`)).toBe(isSelected);
});

test('a pattern that matches no file is named, and so is a run that selects nothing', async () => {
  const include = ['scr/**', 'src', 'src/*.ts', 'src/a.js'];
  const folder = project({ 'app.js': BANK, 'src/a.js': '', ...config({ include }) });
  expect(idlePatterns({ include, exclude: [], root: folder })).toEqual(['scr/**', 'src/*.ts']);
  expect((await runAgent(folder, 'app.js')).report.limits).toEqual([
    expect.stringContaining('"scr/**" in "include" matches no file'),
    expect.stringContaining('"src/*.ts"'),
    expect.stringContaining('No file that ran is selected'),
  ]);
});

describe('a bundle', () => {
  const bundle = (settings, minify = false) => {
    const folder = project({
      'src/app.js': `${BANK}require('lazy');`,
      'node_modules/lazy/index.js': BANK,
      ...config(settings),
    });
    const options = { bundle: true, platform: 'node', sourcemap: true, minify, absWorkingDir: folder };
    buildSync({ ...options, entryPoints: ['src/app.js'], outfile: 'dist/out.js' });
    return folder;
  };

  test.each([
    [{}, ['src/app.js']],
    [{ include: ['src/**'] }, ['src/app.js']],
    [{ exclude: ['src/app.js'] }, ['node_modules/lazy/index.js']],
  ])('is selected source by source with %j', async (settings, files) => {
    const { report } = await runAgent(bundle(settings), 'dist/out.js');
    expect(report.findings.map(({ accesses }) => accesses[0].file)).toEqual(files);
  });

  test('that is minified shows the original names', async () => {
    expect((await runAgent(bundle({}, true), 'dist/out.js')).report.findings).toMatchObject([{ target: 'balance' }]);
  });
});

const mapTo = (source, firstLine = 'A') =>
  JSON.stringify({ version: 3, sources: [source], names: [], mappings: `AA${firstLine}A${';AACA'.repeat(9)}` });

test('the cache notices a map that has changed', async () => {
  const folder = project({ 'app.js': `${BANK}//# sourceMappingURL=app.js.map\n`, 'app.js.map': mapTo('app.ts') });
  expect(placesOf((await runAgent(folder, 'app.js')).report)).toEqual(['app.ts:4 app.ts:6']);
  writeFileSync(join(folder, 'app.js.map'), `\uFEFF${mapTo('app.ts', 'C')}`);
  expect(placesOf((await runAgent(folder, 'app.js')).report)).toEqual(['app.ts:5 app.ts:7']);
});

test.each([
  'webpack://app/./src/b%C3%A4nk.ts',
  'webpack:///src/bänk.ts?4f2a',
  'turbopack:///[project]/src/bänk.ts',
  '../src/b%C3%A4nk.ts',
  'file://ROOT/src/b%C3%A4nk.ts',
])('the source %s is a file of the project', (source) => {
  const folder = project({ 'src/bänk.ts': '' });
  const map = mapTo(source.replace('ROOT', folder));
  const inline = `//# sourceMappingURL=data:application/json,${encodeURIComponent(map)}`;
  for (const parsed of [parseMap(map, join(folder, 'dist/a.js.map')), readInputMap(inline, join(folder, 'dist/a.js'))])
    expect(parsed.resolvedSources).toEqual([join(folder, 'src/bänk.ts')]);
});

test("the cache keeps nothing of an eval worker's source", async () => {
  const app = `const { Worker } = require('node:worker_threads');
    new Worker('let key = "' + ['hunter', 2].join('') + '"; key.length;', { eval: true });
    new Worker(new URL('data:text/javascript,export default "' + ['hunter', 2].join('') + '";'));`;
  const folder = project({ 'app.js': app });
  const cache = join(folder, 'cache');
  await runAgent(folder, 'app.js', { SLICE_CACHE_DIR: cache });
  const entries = readdirSync(cache).map((name) => readFileSync(join(cache, name), 'utf8'));
  expect([entries.length > 0, entries.filter((entry) => entry.includes('hunter2'))]).toEqual([true, []]);
});

test('a baseline from another folder says so', async () => {
  const folder = project({ 'src/app.js': BANK });
  await runAgent(folder, 'src/app.js');
  const { stderr } = await runAgent(join(folder, 'src'), 'app.js', { SLICE_BASELINE: '../report.json' });
  expect(stderr).toContain('so its findings match nothing here. Run from .., where it was made.');
});

test.each([
  ['{\n  // mine\n  "k": 1\n}', 'line 2 has a comment'],
  ['{\n  "include": ["src/**/*",\n  ]\n}', 'line 2 has a comma after the last item'],
])('the settings %j are refused with a line and a cause', async (text, cause) => {
  const { stderr, code } = await runAgent(project({ 'app.js': '', 'slice-agent.config.json': text }), 'app.js');
  expect([code, stderr]).toEqual([2, expect.stringContaining(cause)]);
});
