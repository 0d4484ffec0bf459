import { execFileSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { NODE, placesOf, project, readJson, run, runAgent, twoThreads } from '../support/agent';

const WRITE = 'require("node:worker_threads").workerData[0] = 2;';
const starting = (worker, options = '') => `const { Worker } = require('node:worker_threads');
const cells = new Int32Array(new SharedArrayBuffer(4));
new Worker(${worker}, { workerData: cells, ${options} });
cells[0] = 1;
function job() {
  require('node:worker_threads').workerData[0] = 2;
}`;

test.each([
  ['an empty execArgv', starting('"./worker.js"', 'execArgv: []'), 'app.js:4 worker.js:1'],
  ['an empty environment', starting('"./worker.js"', 'env: {}'), 'app.js:4 worker.js:1'],
  ['eval', starting(`\`${WRITE}\``, 'eval: true'), 'app.js:3 app.js:4'],
  ["a function's text", starting('`(${job})()`', 'eval: true'), 'app.js:4 app.js:6'],
  [
    'a data URL',
    starting('new URL(`data:text/javascript,import { workerData } from "node:worker_threads"; workerData[0] = 2;`)'),
    '[data URL]:1 app.js:4',
  ],
  ['a nested worker', starting('"./parent.js"'), 'app.js:4 worker.js:1'],
  ['a dependency', starting('require.resolve("dependency")'), 'app.js:4 node_modules/dependency/index.js:1'],
  ['an ES module', starting('"./worker.mjs"'), 'app.js:4 worker.mjs:2'],
  ['an import of a required ES module', starting('"./requires.js"'), 'app.js:4 worker.mjs:2'],
])('a worker is reached through %s', async (_, app, places) => {
  const folder = project({
    'app.js': app,
    'worker.js': WRITE,
    'worker.mjs': 'import { workerData } from "node:worker_threads";\nworkerData[0] = 2;',
    'requires.js': 'require("./imports.mjs");',
    'imports.mjs': 'export*from"./worker.mjs";',
    'parent.js':
      'const threads = require("node:worker_threads"); new threads.Worker("./worker.js", { workerData: threads.workerData });',
    'node_modules/dependency/index.js': WRITE,
  });
  const { report, stderr } = await runAgent(folder, ['--max-old-space-size=900', 'app.js']);
  expect(placesOf(report), stderr).toEqual([places]);
});

const TYPED = `import { Worker, isMainThread, workerData } from 'node:worker_threads';
interface Shared { cells: Int32Array }

const shared: Shared = isMainThread ? { cells: new Int32Array(new SharedArrayBuffer(4)) } : workerData;
if (isMainThread) new Worker('./worker.cjs', { workerData: shared.cells });
shared.cells[0] = 1 as number;
console.log(eval(\`(\${(n: number): number => n + 1})\`)(1));`;

test.each(['app.ts', 'app.mts'])('TypeScript through tsx: %s', async (name) => {
  const { report, stdout, stderr } = await runAgent(project({ [name]: TYPED, 'worker.cjs': WRITE }, ['tsx']), [
    '--import',
    'tsx',
    name,
  ]);
  expect([stdout, placesOf(report)], stderr).toEqual(['2\n', [`${name}:6 worker.cjs:1`]]);
});

const STRIPS_TYPES = execFileSync(NODE, ['-p', 'process.features.typescript']).includes('strip');

test.runIf(STRIPS_TYPES)('TypeScript through type stripping', async () => {
  const { report, stdout, stderr } = await runAgent(project({ 'app.mts': TYPED, 'worker.cjs': WRITE }), 'app.mts');
  expect([stdout, placesOf(report)], stderr).toEqual(['2\n', ['app.mts:6 worker.cjs:1']]);
});

test.each([
  [['--import', 'slice-agent'], {}],
  [[], { NODE_OPTIONS: '--require slice-agent' }],
])('loaded by %j %j', async (flags, env) => {
  const folder = project({ 'app.js': twoThreads('cells[0] = 1;', 'cells[0] = 2;') });
  await run(folder, [...flags, 'app.js'], { SLICE_REPORT: 'report.json', ...env });
  expect(placesOf(readJson(folder, 'report.json'))).toEqual(['app.js:3 app.js:4']);
});

/** Forces a loader thread where there is no sound hook. Shared buffers need the inspector too, so the program gives it back. */
const NO_INSPECTOR = `const { prototype } = require('node:inspector').Session, { connect } = prototype;
prototype.connect = () => { throw new Error('There is no inspector'); };
globalThis.giveBack = () => { prototype.connect = connect; };`;

const OWN_HOOKS = {
  'change the source':
    '(url, context, next) => after(next(url, context), (loaded) => (url.endsWith("app.mjs") ? { ...loaded, source: define(loaded.source) } : loaded))',
  'give their own source':
    '(url, context, next) => (url.endsWith("app.mjs") ? { format: "module", shortCircuit: true, source: define(readFileSync(new URL(url))) } : next(url, context))',
};

test.each(Object.entries(OWN_HOOKS))(
  'load hooks that %s see the program as written, and it is checked',
  async (_, hook) => {
    const folder = project({
      'app.mjs': `import { Worker } from 'node:worker_threads'; import './plain.cjs';
      const cells = new Int32Array(new SharedArrayBuffer(4)); new Worker('./worker.cjs', { workerData: cells, execArgv: [] });
      cells[0] = 1; console.log(import.meta.env.MODE);`,
      'worker.cjs': WRITE,
      'plain.cjs': 'exports.fs = require("node:fs"); globalThis.giveBack?.();',
      'no-inspector.cjs': NO_INSPECTOR,
      'hooks.mjs': `import { readFileSync } from 'node:fs';
      const define = (source) => String(source).replace('import.meta.env.MODE', '"test"'), after = (value, then) => (value.then ? value.then(then) : then(value));
      export const load = ${hook};`,
      'register.mjs': `import Module from 'node:module'; import { load } from './hooks.mjs';
      if (Module.registerHooks) Module.registerHooks({ load }); else Module.register('./hooks.mjs', import.meta.url);`,
    });
    for (const first of [[], ['-r', './no-inspector.cjs']]) {
      const flags = [...first, '-r', 'slice-agent', '--import', './register.mjs'];
      const { stdout, stderr } = await run(folder, [...flags, 'app.mjs'], { SLICE_REPORT: `${first.length}.json` });
      const places = placesOf(readJson(folder, `${first.length}.json`));
      expect([stdout, places], stderr).toEqual(['test\n', ['app.mjs:3 worker.cjs:1']]);
    }
  },
);

test('functions in a cycle of imports can be called before their module has run', async () => {
  const folder = project({
    'a.mjs': 'import "./b.mjs"; export function first(list, fallback = list[1]) { return [list[0], fallback]; }',
    'b.mjs': 'import { first } from "./a.mjs"; console.log(first([1, 2]));',
  });
  expect(await runAgent(folder, 'a.mjs')).toMatchObject({ stdout: '[ 1, 2 ]\n', stderr: '' });
});

test('Babel loads only on a cache miss, and processes can share the cache', async () => {
  const folder = project({
    'app.js': 'console.log(Object.keys(require.cache).some((file) => file.endsWith("transform.js")));',
  });
  const env = { SLICE_CACHE_DIR: join(folder, 'cache') };
  const cold = await Promise.all([1, 2, 3].map(() => runAgent(folder, 'app.js', env)));
  expect(cold.map(({ stdout }) => stdout)).toContain('true\n');
  expect(readdirSync(env.SLICE_CACHE_DIR).filter((name) => name.endsWith('.entry'))).toHaveLength(1);
  expect((await runAgent(folder, 'app.js', env)).stdout).toBe('false\n');
});

test.each(['big.cjs', 'big.mjs'])(
  'a file that cannot be instrumented runs as it is, and is named: %s',
  async (name) => {
    const { stdout, stderr, code, report } = await runAgent(
      project({ [name]: `console.log('ran'); // ${'x'.repeat(4 << 20)}` }),
      name,
    );
    expect({ stdout, code }).toEqual({ stdout: 'ran\n', code: 0 });
    expect(report).toMatchObject({
      complete: false,
      limits: [expect.stringContaining(`${name} ran without being checked`)],
    });
    expect(stderr).toContain(name);
  },
);

const RACING = `import { Worker } from 'node:worker_threads';
const cells = new Int32Array(new SharedArrayBuffer(4));
new Worker('./worker.cjs', { workerData: cells, execArgv: [] });
cells[0] = 1;`;
const PASSING_HOOK = '"data:text/javascript,export const load = (url, context, next) => next(url, context)"';

test.each([
  ['is found to be one by its syntax', 'import("./racing.js");', [], 'racing.js'],
  ['is found so among the imports of a required one', 'require("./imports.mjs");', [], 'racing.js'],
  ['is imported by code that was made at run time', 'require("./hidden.cjs")("./racing.mjs");', [], 'racing.mjs'],
  [
    'is read as text through a wrapper',
    'const fs = require("node:fs/promises"), { readFile } = fs; fs.readFile = (file) => readFile(file, "utf8"); import("./racing.mjs");',
    [],
    'racing.mjs',
  ],
  ['is loaded with the built-ins frozen', 'import("./racing.mjs");', ['--frozen-intrinsics'], 'racing.mjs'],
  [
    'follows a mock of another',
    'require("node:test").mock.module("./plain.mjs"); import("./racing.mjs");',
    ['--experimental-test-module-mocks'],
    'racing.mjs',
  ],
  [
    'is loaded where there is no inspector',
    'giveBack(); import("./racing.mjs");',
    ['-r', './no-inspector.cjs'],
    'racing.mjs',
  ],
  [
    'is an import of a required one, where there is no inspector',
    'giveBack(); require("./imports-more.mjs");',
    ['-r', './no-inspector.cjs'],
    'racing.mjs',
  ],
  [
    'is a data URL, after a required one that imports CommonJS',
    `require("./plain.mjs"); import(${JSON.stringify(`data:text/javascript,${encodeURIComponent(RACING)}`)});`,
    [],
    '[data URL]',
  ],
  [
    'follows a hook that could not be registered',
    'try { require("node:module").register("file:///no-such-hook.mjs"); } catch {} import("./racing.mjs");',
    [],
    'racing.mjs',
  ],
  ['follows a hook that is older than the agent', 'import("./racing.mjs");', ['-r', './early.cjs'], 'racing.mjs'],
  ['is an import of a required one, with the agent imported', 'require("./imports.mjs");', ['--import'], 'racing.js'],
])('an ES module is checked if it %s', async (_, app, before, file) => {
  const folder = project({
    'package.json': '{}',
    'app.cjs': app,
    'racing.js': RACING,
    'racing.mjs': RACING,
    'imports.mjs': 'import "./racing.js";',
    'imports-more.mjs': 'import "./racing.mjs";',
    'no-inspector.cjs': NO_INSPECTOR,
    'hidden.cjs': 'module.exports = (name) => eval("import(name)");',
    'plain.mjs': 'import "./empty.cjs";',
    'empty.cjs': '',
    'early.cjs': `if (require('node:worker_threads').isMainThread) require('node:module').register(${PASSING_HOOK});`,
    'worker.cjs': WRITE,
  });
  const flags = before[0] === '--import' ? before : [...before, '--require'];
  const { stderr } = await run(folder, [...flags, 'slice-agent', 'app.cjs'], { SLICE_REPORT: 'report.json' });
  expect(placesOf(readJson(folder, 'report.json')), stderr).toEqual([`${file}:4 worker.cjs:1`]);
});

test('ES modules take no thread of their own', async () => {
  const folder = project({
    'app.mjs': 'console.log(process.moduleLoadList.some((name) => name.endsWith("esm/hooks")));',
  });
  expect((await runAgent(folder, 'app.mjs')).stdout).toBe('false\n');
});

const EXPORTS = `const inner = { got: 1 };
Object.defineProperty(exports, 'got', { enumerable: true, get: function () { return inner.got; } });
exports['keyed'] = 2;`;

test.each(['given.cjs', 'required.cjs'])(
  'where a hook gives the source of CommonJS, %s is checked and keeps the names that it exports',
  async (file) => {
    const folder = project({
      'app.mjs': `import './given.cjs'; const { got, keyed } = await import('./${file}'); console.log(got, keyed);`,
      'given.cjs': 'require("./required.cjs");',
      [file]: `${twoThreads('cells[0] = 1;', 'cells[0] = 2;')}\n${EXPORTS}`,
      'hooks.mjs': `import { readFileSync } from 'node:fs';
      export const load = (url, context, next) =>
        url.endsWith('given.cjs') ? { format: 'commonjs', shortCircuit: true, source: readFileSync(new URL(url)) } : next(url, context);`,
    });
    const { report, stdout, stderr } = await runAgent(folder, ['--loader', './hooks.mjs', 'app.mjs']);
    expect([stdout, placesOf(report)], stderr).toEqual(['1 2\n', [`${file}:3 ${file}:4`]]);
  },
);

test.runIf(STRIPS_TYPES)('imported CommonJS with types is checked, and keeps the names that it exports', async () => {
  const folder = project({
    'app.mjs': 'import { got, keyed } from "./typed.cts"; console.log(got, keyed);',
    'typed.cts': `${twoThreads('cells[0] = 1 as number;', 'cells[0] = 2;')}\n${EXPORTS}`,
  });
  const { report, stdout, stderr } = await runAgent(folder, 'app.mjs');
  expect([stdout, placesOf(report)], stderr).toEqual(['1 2\n', ['typed.cts:3 typed.cts:4']]);
});

test('a program that may start neither an inspector nor a thread runs, and is told if its modules go unchecked', async () => {
  const isStable = execFileSync(NODE, ['--help']).includes(' --permission');
  const flags = [isStable ? '--permission' : '--experimental-permission', '--allow-fs-read=*', '--allow-fs-write=*'];
  // The rewrite moves columns.
  const folder = project({ 'app.mjs': 'console.log("column", /:1:(\\d+)/.exec(new Error().stack)[1]);' });
  const plain = await run(folder, ['app.mjs']);
  const { stdout, code, report, stderr } = await runAgent(folder, [...flags, 'app.mjs']);
  expect([code, stdout], stderr).toEqual([0, expect.stringContaining('column')]);
  expect(stdout !== plain.stdout || /loader thread could not start/.test(report.limits.join())).toBe(true);
});
