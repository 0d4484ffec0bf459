import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT, placesOf, project, readJson, run, runAgent, twoThreads } from '../support/agent';

const PROGRAMS = {
  'getters and proxies see no extra access': `const seen = [];
    const traps = new Proxy({}, { get: (_, trap) => (...args) => (seen.push(trap), Reflect[trap](...args)) });
    const proxy = new Proxy({ list: [] }, traps), heir = Object.create(proxy), object = { get x() { seen.push('getter'); return proxy; }, set x(value) { seen.push('setter'); } };
    const { proxy: revoked, revoke } = Proxy.revocable([], {});
    async function use() { proxy.n = object.x.list.length; await 0; object.x = proxy['n']++; proxy.list.push(heir); heir.y = 1; new Map().set(proxy, revoked).get(heir); revoke(); object.z = revoked; }
    setTimeout(() => use().then(() => console.log(seen.join())), 5);`,
  'functions keep their names and text': `let a, b; const o = { m() { return o.x; }, ['c' + 1]: () => {} }; class K { static s = () => {}; #p = function () {}; static  t(x) { /* hi */ return x[0]; } p() { return this.#p; } }
    (() => { a = () => {}; b ??= class {}; o.f = function () {}; })(); const { d = () => {} } = o;
    console.log([a, b, o.m, o.c1, o.f, d, K.s, new K().p()].map((f) => f.name), String(o.m), String(K.t), String(K), String(Atomics.add), Atomics.add.length, String(Function.prototype.toString));`,
  'stacks keep their lines': `const o = { list: [1] };\n\n// comment\nasync function f() {\n  await 0;\n  return o.list\n    .map((x) => x)\n    .map(() => {\n      throw new Error();\n    });\n}
    f().catch(({ stack }) => console.log(stack.match(/app\\.js:\\d+/g)));`,
  'microtasks keep their order': `const order = []; const say = (word) => () => order.push(word);
    async function* g() { yield 1; return; } async function f() { await null; order.push('f'); return Promise.resolve(); }
    setTimeout(() => { f().then(say('after f')); (async () => { for await (const x of g()) order.push(x); order.push('done'); })(); Promise.all([1, f()]).then(say('all'));
      Promise.resolve().then(say(1)).then(say(2)).then(say(3)).then(say(4)).then(say(5)); process.nextTick(say('tick')); setImmediate(() => console.log(order.join())); });`,
  'nothing shows on globals, promises or the process': `const { Worker } = require('node:worker_threads'); process.on('worker', () => console.log('worker'));
    const worker = new Worker('console.log(Object.keys(globalThis))', { eval: true });
    console.log(Object.keys(globalThis), Promise.resolve(1), process.listenerCount('exit'), process.listenerCount('SIGINT'), worker instanceof Worker, worker.constructor === Worker, Worker.name);`,
  'a function sent to vm runs there':
    'function f(list) { let n = 0; list.forEach((x) => (n += x.y)); return n; } console.log(require("node:vm").runInNewContext(`(${f})([{ y: 2 }])`), new Function(`return ${f}`)()([]));',
  "a module's text that is caught on its way runs in vm": `const Module = require('node:module'), { wrap } = Module, exported = {}; let text;
    require('node:fs').writeFileSync(__dirname + '/part.js', 'exports.sum = [1][0] + 1;');
    Module.wrap = (source) => (text = wrap(source)); require('./part.js'); Module.wrap = wrap;
    require('node:vm').runInNewContext(text)(exported); console.log(exported.sum);`,
  'sloppy mode, with and direct eval': `function f(a) { arguments[0] = 2; with ({ b: [3] }) { var c = b[0]; } eval('var d = a + c'); implicit = d; return [d, this === globalThis, delete implicit]; }
    if (true) function g() { return 010; } console.log(f(1), g()); return;`,
  'a byte-order mark and CRLF':
    '\uFEFFconst a = [`x\r\ny`];\r\nconsole.log(JSON.stringify(a[0]), String(() => a[0]), new Error().stack.match(/app\\.js:\\d+/)[0]);\r\n',
  'a shebang': '#!/usr/bin/env node\nconsole.log([1][0], new Error().stack.match(/app\\.js:\\d+/)[0]);',
  "assert.ok quotes the program's own words": `const assert = require('node:assert'); const user = { age: 3 };
    for (const attempt of [() => {\n      assert(user.age >= 18);\n    }, () => {\n      assert.ok(user.name);\n    }, (message) => {\n      assert.ok(user.name, message);\n    }, () => assert.ok(user.name, 'own')]) {
      try { attempt(); } catch ({ message, stack, generatedMessage }) { console.log(message, generatedMessage, stack.split(/:\\d+\\)?\\n/)[0]); }
    }`,
  'beforeExit is emitted as often, once signals are watched': `let rounds = 0; setTimeout(() => {}, 600);
    process.on('beforeExit', () => { console.log('beforeExit'); if (++rounds < 2) setTimeout(() => {}); });`,
  'a web stream calls its sink as before': `const sink = { get write() { console.log('get'); return function (chunk) { console.log(this === sink, chunk); }; } };
    new WritableStream(sink).getWriter().write(1);
    { class ReadableStream { constructor(source) { console.log(source === sink); } } new ReadableStream(sink); }`,
  'a stack overflow can be caught': `const state = { depth: 0 }; function down() { state.depth++; Promise.resolve(); down(); }
    setTimeout(() => { try { down(); } catch (error) { console.log(error.name); } });`,
  'Atomics converts and rejects its arguments as before': `const { Worker } = require('node:worker_threads'); new Worker('', { eval: true });
    const shared = (Type) => new Type(new SharedArrayBuffer(16)), noisy = (value) => ({ valueOf: () => (console.log('convert', value), value) });
    for (const attempt of [() => Atomics.compareExchange(shared(Int8Array), noisy(1), noisy(256), noisy(3)), () => Atomics.store(shared(BigInt64Array), '1', noisy(2n)), () => Atomics.load(shared(Float32Array), noisy(0)),
      () => Atomics.add(shared(Int32Array), noisy(9), noisy(1)), () => Atomics.wait(shared(Int32Array), 0, Symbol(), noisy(1)), () => Atomics.notify(shared(Int32Array), 0), () => Atomics.wait(shared(Int32Array), 0, 0, noisy(1))]) {
      try { console.log(attempt()); } catch (error) { console.log(error.name); }
    }`,
};

test.each(Object.entries(PROGRAMS))('%s', async (_, code) => {
  const folder = project({ 'spaces and é/app.js': code });
  const expected = await run(folder, ['spaces and é/app.js']);
  expect(expected).toMatchObject({ code: 0, stdout: expect.stringMatching(/\S/) });
  expect(await runAgent(folder, 'spaces and é/app.js')).toMatchObject(expected);
});

test.each([
  [
    'a worker leaves named imports bound as they were',
    ['app.mjs'],
    {
      'app.mjs': `import fs, { existsSync } from 'node:fs'; import { Worker } from 'node:worker_threads';
      fs.existsSync = (path) => existsSync(path); new Worker('', { eval: true }); console.log(fs.existsSync('.'));`,
    },
  ],
  [
    'a worker keeps the flags after one that it cannot take',
    ['--title', 'app', '--require', './first.js', 'app.js'],
    {
      'first.js': 'globalThis.isPrepared = true;',
      'app.js': 'new (require("node:worker_threads").Worker)("console.log(globalThis.isPrepared)", { eval: true });',
    },
  ],
  [
    'a worker with a small heap loads its files',
    ['app.js'],
    {
      'worker.js': `${'exports.first = (list) => list[0];\n'.repeat(3000)}console.log(exports.first([1]));`,
      'app.js':
        'new (require("node:worker_threads").Worker)("./worker.js", { resourceLimits: { maxOldGenerationSizeMb: 24 } });',
    },
  ],
])('%s', async (_, args, files) => {
  const folder = project(files);
  const expected = await run(folder, args);
  expect(expected).toMatchObject({ code: 0, stdout: expect.stringMatching(/^(?:true|1)\n$/) });
  expect(await runAgent(folder, args, { DEBUG: '*' })).toMatchObject(expected);
});

const RACE = twoThreads('cells.fill(1); cells[0] = 1;', 'cells[0] = 2;');

test('loaded twice, it reports once', async () => {
  const { stderr } = await runAgent(
    project({ 'app.js': twoThreads('cells[0] = 1;', 'cells[0] = 2;') }),
    ['--import', 'slice-agent', 'app.js'],
    { NODE_OPTIONS: '--require slice-agent' },
  );
  expect(stderr.match(/Data race/g)).toHaveLength(1);
});

test('with frozen built-ins it runs, and says what it could not watch', async () => {
  const { report, code } = await runAgent(project({ 'app.js': RACE }), ['--frozen-intrinsics', 'app.js']);
  expect([code, placesOf(report)]).toEqual([66, ['app.js:3 app.js:4']]);
  expect(report.limits).toEqual([expect.stringContaining('frozen')]);
});

test('the global process may be replaced', async () => {
  const app = "globalThis.process = {}; setTimeout(() => require('node:fs').writeSync(1, 'done'), 1200);";
  const { stdout, stderr, code } = await runAgent(project({ 'app.js': app }), 'app.js');
  expect([stdout, stderr, code]).toEqual(['done', '', 0]);
});

// Node itself looks at the global Error whenever it formats a stack, and needs other globals to describe a lazy one.
const HIDE_GLOBALS = `const { setTimeout: sleep } = require('node:timers/promises'), { writeSync } = require('node:fs');
  const { Object, Error, globalThis } = global, [, , how] = process.argv;
  const names = Object.getOwnPropertyNames(globalThis).filter((name) => Object.getOwnPropertyDescriptor(globalThis, name).configurable);
  for (const name of names) {
    if (name === 'Object' || name === 'globalThis') continue;
    if (how === 'deleted') delete globalThis[name];
    else if (name !== 'Error') Object.defineProperty(globalThis, name, { get() { writeSync(1, 'used ' + name + '\\n'); throw new Error(name); } });
  }`;
const LATE_FILE = `let total = 0;
  module.exports = (sleep) => { const add = async () => { const seen = total; await sleep(1); total = seen + 1; };
    add(); return sleep(100).then(add); };`;

test.each([
  ['deleted', 0],
  ['faked', 0],
  ['deleted', 1200],
  ['faked', 1200],
])('with the globals %s, and %i ms to go, it uses none and still finds the bug', async (how, ms) => {
  const folder = project({
    'app.js': `${HIDE_GLOBALS} require('./late.js')(sleep).then(() => sleep(${ms}));`,
    'late.js': LATE_FILE,
  });
  // With the first file cached and the second not, the plugin is loaded only once the globals are gone.
  const env = { SLICE_CACHE_DIR: join(folder, 'cache') };
  await runAgent(folder, ['app.js', how], env);
  appendFileSync(join(folder, 'late.js'), '\n');
  const { stdout, stderr, report, code } = await runAgent(folder, ['app.js', how], env);
  expect([stdout, code, report?.limits, report?.findings.map(({ target }) => target)], stderr).toEqual([
    '',
    66,
    [],
    ['total'],
  ]);
});

test.each([
  ['a hook on a class in place of Error', 'globalThis.Error = class extends Error {}; Error.prepareStackTrace = used;'],
  ['a fake clock', "require('node:perf_hooks').performance.now = Date.now = used;"],
  ["a stand-in for a module's export", "require('node:buffer').Buffer = {};"],
])('with %s, it calls nothing of the program and checks a file that is loaded later', async (_, change) => {
  const folder = project({
    'app.js': `const used = () => require('node:fs').writeSync(1, 'used'); ${change}
      require('./first.mjs').default(require('node:timers/promises').setTimeout);`,
    'first.mjs': "export { default } from './late.mjs';",
    'late.mjs': LATE_FILE.replace('module.exports =', 'export default'),
  });
  const { stdout, stderr, report } = await runAgent(folder, 'app.js');
  expect([stdout, report?.findings.map(({ target }) => target)], stderr).toEqual(['', ['total']]);
});

test("a file is watched under another library's URL, as jsdom makes them", async () => {
  const app = `const { readFile, writeFile } = require('node:fs/promises'), { pathToFileURL } = require('node:url');
    const { href, protocol, hostname, pathname } = pathToFileURL('count'), file = { href, protocol, hostname, pathname };
    const add = async () => writeFile(file, String(Number(await readFile(file, 'utf8')) + 1));
    add(); setTimeout(add, 200);`;
  const { stderr, report } = await runAgent(project({ 'app.js': app, count: '0' }), 'app.js');
  expect(
    report?.findings.map(({ harm }) => harm),
    stderr,
  ).toEqual(['lost-write']);
});

test('tests that delete globals pass under a runner, and its report is written', async () => {
  const folder = project({
    'app.js': `const { test } = require('node:test');
      for (const name of ['Buffer', 'performance', 'Atomics', 'SharedArrayBuffer', 'TextDecoder', 'URL']) delete globalThis[name];
      test('one', () => {}); test('two', () => require('./late.js')(require('node:timers/promises').setTimeout));`,
    'late.js': LATE_FILE,
  });
  const args = ['--require', join(ROOT, 'dist/node-test.js'), '--test-reporter=tap', 'app.js'];
  const { stdout } = await run(folder, args, { SLICE_REPORT: 'report.json' });
  expect(stdout.match(/^(not )?ok .*/gm)).toEqual(['ok 1 - one', 'not ok 2 - two']);
  expect(readJson(folder, 'report.json').findings.map(({ target }) => target)).toEqual(['total']);
});

// Node's own async hooks call Array.prototype.pop.
test('with built-ins replaced, it calls none of the replacements and still finds the bug', async () => {
  const app = `const { writeSync } = require('node:fs'), { defineProperty, getOwnPropertyDescriptor, ownKeys } = Reflect;
    const holders = [Array.prototype, Map.prototype, Set.prototype, WeakMap.prototype, WeakSet.prototype, String.prototype, RegExp.prototype, Object, Array, ArrayBuffer, JSON, Math, Reflect, Number];
    const state = { total: 0, list: [], byKey: new Map() }, { push } = Array.prototype, { set } = Map.prototype;
    defineProperty(state.list, 'push', { value: push }); defineProperty(state.byKey, 'set', { value: set });
    for (let i = 0; i < holders.length; i++) {
      for (let keys = ownKeys(holders[i]), j = 0; j < keys.length; j++) {
        const isMethod = keys[j] !== 'constructor' && keys[j] !== 'pop' && typeof getOwnPropertyDescriptor(holders[i], keys[j]).value === 'function';
        if (isMethod) defineProperty(holders[i], keys[j], { value() { writeSync(1, 'called ' + (keys[j].description ?? keys[j]) + '\\n'); throw new Error(); } });
      }
    }
    async function add(key) { const seen = state.total; state.list.push(key); state.byKey.set(key, 1.5); await new Promise((resolve) => setTimeout(resolve, 1)); state[key] = state.total = seen + 1; }
    setTimeout(add, 1, 'a'); setTimeout(add, 100, 'b');`;
  const { stdout, report, stderr } = await runAgent(project({ 'app.js': app }), 'app.js');
  expect([stdout, report?.findings.map(({ target }) => target)], stderr).toEqual(['', ['state.total']]);
});

test("the agent's start-up leaves the young heap room, and the engine's flags as they were", async () => {
  const folder = project({
    'app.js': `const v8 = require('node:v8'), young = v8.getHeapSpaceStatistics().find((space) => space.space_name === 'new_space');
      console.log(JSON.stringify([v8.cachedDataVersionTag(), parseInt(process.versions.v8) > 12 || young.space_size >= 2 ** 23]));`,
  });
  const [flags] = JSON.parse((await run(folder, ['app.js'])).stdout);
  await runAgent(folder, 'app.js');
  const { stdout, stderr } = await runAgent(folder, 'app.js');
  expect([JSON.parse(stdout), stderr]).toEqual([[flags, true], '']);
});
