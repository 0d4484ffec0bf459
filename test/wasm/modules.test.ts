import fc from 'fast-check';
import { expect, test } from 'vitest';
import { CLI, NODE, project, run, runAgent } from '../support/agent';
import { SEED } from '../support/random';
import { assemble, modules } from '../support/wasm';

const COUNT = 60;
const DESCRIBE = `const { readFileSync } = require('node:fs'), { Worker } = require('node:worker_threads');
// The hooks run only once there is a second thread.
new Worker('', { eval: true });
for (let i = 0; i < ${COUNT}; i++) {
  const memory = new WebAssembly.Memory({ initial: 1, maximum: 3, shared: true });
  const module = new WebAssembly.Module(readFileSync(i + '.wasm'));
  const { exports } = new WebAssembly.Instance(module, { env: { memory, given: i } });
  const outcomes = Object.values(exports).filter((each) => typeof each === 'function').map((each) => {
    try { each(); } catch (error) { return [each.name, String(error), exports.kept.value]; }
    return exports.kept.value;
  });
  const { imports, exports: exportsOf, customSections } = WebAssembly.Module;
  const digest = require('node:crypto').createHash('sha1').update(new Uint8Array(memory.buffer)).digest('hex');
  console.log(i, outcomes, digest, imports(module), exportsOf(module), customSections(module, 'name'));
}`;

test.concurrent('seeded random modules give the same results, traps, memory, imports and exports', async () => {
  const files = fc.sample(modules, { seed: SEED, numRuns: COUNT }).map((text, i) => [`${i}.wasm`, assemble(text)]);
  const folder = project({ ...Object.fromEntries(files), 'app.js': DESCRIBE });
  // The baseline compiler of Node 20 loops for ever on some narrow compare-exchanges, with or without the agent.
  const args = ['--no-liftoff', 'app.js'];
  const plain = await run(folder, args);
  for (const trap of ['out of bounds', 'unaligned']) expect(plain.stdout).toContain(trap);
  const { stdout, report } = await runAgent(folder, args);
  expect(stdout).toBe(plain.stdout);
  expect([report.findings, report.limits.filter((limit) => limit.includes('rewritten'))]).toEqual([[], []]);
});

const COUNTER = `(module (import "env" "memory" (memory 1 2 shared))
  (func $bump (export "bump") (param $at i32) (i32.store (local.get $at) (i32.add (i32.load (local.get $at)) (i32.const 1))))
  (func (export "fill") (memory.fill (i32.const 8) (i32.const 1) (i32.const 64)))
  (func (export "mark") (i32.atomic.store (i32.const 16) (i32.const 1)))
  (func (export "peek") (result i32) (i32.atomic.load (i32.const 16)))
  (func (export "lock") (loop $again (br_if $again (i32.atomic.rmw.cmpxchg (i32.const 0) (i32.const 0) (i32.const 1)))))
  (func (export "unlock") (i32.atomic.store (i32.const 0) (i32.const 0))))`;

/** The worker gets the compiled module, and runs its code a while after the main thread. */
const both = (main, worker, compile = 'new WebAssembly.Module(bytes)') => ({
  'counter.wasm': assemble(COUNTER),
  'app.js': `const { Worker, isMainThread, workerData } = require('node:worker_threads');
(async () => { const bytes = require('node:fs').readFileSync('counter.wasm');
const { memory, module } = workerData ?? { memory: new WebAssembly.Memory({ initial: 1, maximum: 2, shared: true }), module: ${compile} };
const { bump, fill, mark, peek, lock, unlock } = (await WebAssembly.instantiate(module, { env: { memory } })).exports, cells = new Int32Array(memory.buffer);
if (isMainThread) { new Worker(__filename, { workerData: { memory, module } }).on('exit', () => console.log(cells[4])); ${main} }
else setTimeout(() => { ${worker} }, 100); })();`,
});
const response = "new Response(bytes, { headers: { 'content-type': 'application/wasm' } })";

test.concurrent.each([
  ['in the module', 1, both('bump(16)', 'bump(16)')],
  ['with JavaScript', 1, both('cells[4] = 1', 'bump(16)', 'await WebAssembly.compile(bytes)')],
  ['in a bulk write', 1, both('fill()', 'cells[4] = 1', `await WebAssembly.compileStreaming(${response})`)],
  ['in grown memory', 1, both('memory.grow(1); bump(70000)', 'bump(70000)')],
  ['among scattered ones', 1, both('for (let i = 0; i < 99; i++) bump(16 + 8 * ((i * 37) % 99))', 'bump(416)')],
  ['between scattered ones', 0, both('for (let i = 0; i < 99; i++) bump(16 + 8 * ((i * 37) % 99))', 'bump(420)')],
  ['on bytes of their own', 0, both('bump(16)', 'bump(20)')],
  ["under the module's lock", 0, both('lock(); cells[4]++; unlock()', 'lock(); bump(16); unlock()')],
])('accesses %s: %i races', async (_, count, files) => {
  const { report } = await runAgent(project(files), 'app.js');
  expect([report.findings.map(({ kind }) => kind), report.limits]).toEqual([Array(count).fill('race'), []]);
});

test.concurrent('a finding names the function and its caller, and a replay holds a thread there', async () => {
  const folder = project(both('bump(16)', 'bump(16)'));
  expect((await runAgent(folder, 'app.js')).stderr).toMatch(/in bump, at counter.wasm.*\n\s*called from .*app.js:6/);
  expect((await run(folder, [CLI, 'replay', 'report.json', '--', NODE, 'app.js'])).code).toBe(66);
});

test.concurrent('an excluded module still orders JavaScript, and its own accesses go unreported', async () => {
  const code = 'bump(32); lock(); cells[4]++; unlock()';
  const folder = project({ ...both(code, code), 'slice-agent.config.json': '{ "exclude": ["*.wasm"] }' });
  expect((await runAgent(folder, 'app.js')).report.findings).toEqual([]);
});

// Such a module's repeats make no events of their own, though each still hands on all that came before it.
test.concurrent.each([
  ['after them', 1, 'lock(); unlock(); lock(); unlock(); cells[4] = 1'],
  ['among them', 0, 'lock(); unlock(); lock(); cells[4] = 1; unlock(); lock(); unlock()'],
  ["by the module's own atomic store", 0, 'lock(); mark(); unlock()'],
])('with an excluded module that locks again and again, a write %s: %i races', async (_, count, code) => {
  const files = both(code, 'lock(); cells[4] = 2; unlock()');
  const folder = project({ ...files, 'slice-agent.config.json': '{ "exclude": ["*.wasm"] }' });
  expect((await runAgent(folder, 'app.js')).report.findings).toHaveLength(count);
});

test.concurrent("an excluded module's load orders JavaScript, however often it saw the same before", async () => {
  const files = both('peek(); peek(); while (!peek()); cells[8]++', 'cells[8]++; mark()');
  const folder = project({ ...files, 'slice-agent.config.json': '{ "exclude": ["*.wasm"] }' });
  expect((await runAgent(folder, 'app.js')).report).toMatchObject({ findings: [], limits: [] });
});

test.concurrent('a module that cannot be rewritten runs, is named, and no race on its memory is reported', async () => {
  const files = both('cells[4] = 1', 'cells[4] = 2');
  const clash = COUNTER.replace('(module', '(module (import "slice-agent:hooks" "base" (global i32))');
  const app = files['app.js'].replace('{ env: { memory } }', "{ env: { memory }, 'slice-agent:hooks': { base: 0 } }");
  const { stdout, report } = await runAgent(project({ 'app.js': app, 'counter.wasm': assemble(clash) }), 'app.js');
  expect([stdout, report.findings, report.complete]).toEqual(['2\n', [], false]);
  expect(report.limits.join()).toContain('counter.wasm could not be rewritten');
});
