// What differs between releases of Node. CI runs this file on an early and a late release of each line.
import { execFileSync } from 'node:child_process';
import { chmodSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { BANK, NODE, placesOf, project, run, runAgent, twoThreads } from '../support/agent';

const has = (expression) => execFileSync(NODE, ['-p', `Boolean(${expression})`]).includes('true');
const HOOK = 'data:text/javascript,export const load = (url, context, next) => next(url, context)';
const FILES = {
  'bank.cjs': BANK,
  'bank.cts': BANK,
  'db-wrapper': BANK,
  'register.mjs': `import { register } from 'node:module'; register('${HOOK}');`,
  'fresh.cjs': 'delete require.cache[__filename]; console.log(typeof require.extensions);',
  'broken.mjs': 'export function f() {\n',
  'broken.cjs': 'function f() {\n',
  'node_modules/flavour/package.json': '{ "exports": { "dev": "./dev.js", "default": "./live.js" } }',
  'node_modules/flavour/dev.js': 'console.log("dev");',
  'node_modules/flavour/live.js': 'console.log("live");',
};
const inWorker = (before) => `const { Worker, isMainThread } = require('node:worker_threads');
  if (isMainThread) { ${before}; new Worker(__filename); } else { require('flavour'); console.log(process.env.NODE_OPTIONS); }`;
const LONG = `function total(items) { ${'items.sum += items.next; '.repeat(8)}}`;

test.each([
  ['require.cache in imported CommonJS', "import('./fresh.cjs');"],
  [
    'a fork in another folder',
    "if (process.send) console.log('ran'); else require('node:child_process').fork(__filename, { cwd: '/' });",
  ],
  [
    'a fork with flags of its own',
    "if (process.send) console.log(process.execArgv); else require('node:child_process').fork(__filename, { execArgv: ['--no-warnings'] });",
  ],
  ['a worker after chdir', inWorker("process.chdir('/')")],
  ['a worker after execArgv is cleared', inWorker('process.execArgv = []'), ['-C', 'dev']],
  ['a worker after NODE_OPTIONS is cleared', inWorker('delete process.env.NODE_OPTIONS'), [], '-C dev'],
  [
    'files that do not parse',
    "import('./broken.mjs').catch((e) => console.log(e.message)); try { require('./broken.cjs'); } catch (e) { console.log(e.message); }",
  ],
  [
    "the program's own beforeExit",
    "process.on('beforeExit', (code) => console.log(code)); setTimeout(() => process.emit('beforeExit', 5), 600);",
  ],
  [
    'the constructors of patched classes',
    'console.log(new MessageChannel().constructor === MessageChannel, WebAssembly.Instance.prototype.constructor === WebAssembly.Instance);',
  ],
  [
    'the error for a function that cannot be cloned',
    `for (const f of [() => 1, ${LONG}, class A { m() {} }])
      for (const clone of [structuredClone, require('node:v8').serialize, (v) => new MessageChannel().port1.postMessage(v)])
        try { clone({ list: [f] }); } catch ({ name, message }) { console.log(name, message); }`,
  ],
])('%s: the same with the agent, and complete', async (_, app, flags = [], options = '') => {
  const folder = project({ ...FILES, 'app.js': app });
  const env = options ? { NODE_OPTIONS: options } : {};
  const plain = await run(folder, [...flags, 'app.js'], env);
  const { stdout, stderr, code, report } = await runAgent(folder, [...flags, 'app.js'], env);
  expect(plain).toMatchObject({ code: 0, stdout: expect.stringMatching(/./) });
  expect([stdout, code, report.limits], stderr).toEqual([plain.stdout, 0, []]);
});

test('a child in another folder finds a preload from NODE_OPTIONS', async () => {
  const app =
    "console.log(String(require('node:child_process').execFileSync(process.execPath, ['-p', '1'], { cwd: '/' })));";
  const ran = await run(project({ 'app.js': app }), ['app.js'], { NODE_OPTIONS: '--require slice-agent' });
  expect(ran).toMatchObject({ code: 0, stdout: '1\n\n' });
});

test.each([
  ['beside a hook from module.register', ['--import', './register.mjs', 'bank.cjs'], 'bank.cjs'],
  ['in a script named like a wrapper of Node', ['db-wrapper'], 'db-wrapper'],
  ...(has('process.features.typescript') ? [['in imported CommonJS with types', ['typed.mjs'], 'bank.cts']] : []),
])('a bug is found %s', async (_, args, file) => {
  const { report, stderr } = await runAgent(project({ ...FILES, 'typed.mjs': "import './bank.cts';" }), args);
  expect(placesOf(report), stderr).toEqual([`${file}:4 ${file}:6`]);
});

test("a forked child's finding fails its parent when the cache cannot be used", async () => {
  const folder = project({ ...FILES, 'app.js': "require('node:child_process').fork('bank.cjs', { execArgv: [] });" });
  mkdirSync(join(folder, 'open'));
  chmodSync(join(folder, 'open'), 0o775);
  const { code, report } = await runAgent(folder, 'app.js', { SLICE_CACHE_DIR: join(folder, 'open') });
  expect([code, report.limits]).toEqual([66, []]);
});

test.each([
  ['SIGHUP', "process.kill(process.pid, 'SIGHUP')"],
  ...(has('process.execve') ? [['execve', "process.execve('/bin/true')"]] : []),
])('the report is written before %s ends the process', async (_, ending) => {
  const { report } = await runAgent(project({ 'app.js': `${BANK}setTimeout(() => ${ending}, 300);` }), 'app.js');
  expect(placesOf(report)).toEqual(['app.js:4 app.js:6']);
});

test.each([
  ['a lost update', 'const next = total + 1; await sleep(2); total = next;', ['app.js:4']],
  ["a test's set-up before each request", 'await sleep(2); response.write(settings.name);', []],
])('HTTP/2 requests are independent of each other, and follow their client: %s', async (_, handler, places) => {
  const app = `const http2 = require('node:http2'), { once } = require('node:events'), { setTimeout: sleep } = require('node:timers/promises');
    let total = 0, settings;
    const server = http2.createServer(async (request, response) => {
      ${handler}
      response.end();
    }).listen(0, '127.0.0.1', async () => {
      const client = http2.connect('http://127.0.0.1:' + server.address().port);
      for (const name of ['a', 'b']) { await sleep(3); settings = { name }; await once(client.request({ ':path': '/' }).resume(), 'end'); settings = null; }
      client.close(); server.close();
    });`;
  const { report, stderr } = await runAgent(project({ 'app.js': app }), 'app.js');
  expect(placesOf(report), stderr).toEqual(places);
});

test.runIf(has('globalThis.navigator?.locks')).each([
  ["'a'", "'a'", 0],
  ["'a'", "'a', { mode: 'shared' }", 0],
  ["'a'", "'b'", 1],
  ["'a', { mode: 'shared' }", "'a', { mode: 'shared' }", 1],
])('writes under the Web Locks %s and %s make %i races', async (one, other, count) => {
  const [main, worker] = [one, other].map((lock) => `navigator.locks.request(${lock}, () => { cells[0] = 1; });`);
  const { report } = await runAgent(project({ 'app.js': twoThreads(main, worker) }), 'app.js');
  expect(report.findings).toHaveLength(count);
});
