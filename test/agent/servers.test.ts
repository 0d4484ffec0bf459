import { once } from 'node:events';
import { cpSync, readFileSync } from 'node:fs';
import { Agent, request } from 'node:http';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { describe, expect, test, vi } from 'vitest';
import { ROOT, project, readJson, runAgent, start } from '../support/agent';

const PLANTED_LINE =
  readFileSync(join(ROOT, 'fixtures/servers/shop.cjs'), 'utf8')
    .split('\n')
    .findIndex((line) => line.endsWith('// here')) + 1;

async function serve(framework, env) {
  const folder = project({}, [framework, 'async-mutex']);
  cpSync(join(ROOT, 'fixtures'), folder, { recursive: true });
  const server = start(folder, ['--require', 'slice-agent', `servers/${framework}.cjs`], {
    SLICE_REPORT: 'report.json',
    ...env,
  });
  const port = Number(await once(server.child.stdout, 'data'));
  const agent = new Agent({ keepAlive: true });
  const post = async (path, body, headers = {}) => {
    const sent = request({
      host: '127.0.0.1',
      port,
      path,
      agent,
      method: 'POST',
      headers: { 'content-type': 'application/json', ...headers },
    });
    return json((await once(sent.end(JSON.stringify(body)), 'response'))[0]);
  };
  return { ...server, folder, post, agent };
}

describe.each(['express', 'fastify'])('%s under 800 concurrent requests', (framework) => {
  test.each([
    ['correct', {}],
    ['with a lost update', { PLANT: '1' }],
  ])('%s', async (_, env) => {
    const { child, ended, folder, post, agent } = await serve(framework, env);
    const sessions = await Promise.all(Array.from({ length: 100 }, () => post('/sessions', {})));
    const answers = await Promise.all(
      Array.from({ length: 800 }, (_, i) =>
        post('/cart', { item: `item-${i % 7}` }, { 'x-session': sessions[i % 100].id }),
      ),
    );
    agent.destroy();
    child.kill('SIGTERM');
    const { signal, stderr } = await ended;
    const { findings, limits } = readJson(folder, 'report.json');
    expect(signal).toBe('SIGTERM');
    expect(answers.every(({ size }) => size >= 1)).toBe(true);
    expect(
      findings.map(({ accesses }) => `${accesses[0].file}:${accesses[0].line}`),
      stderr,
    ).toEqual(env.PLANT ? [`servers/shop.cjs:${PLANTED_LINE}`] : []);
    expect(limits).toEqual([]);
  });
});

test('a server prints a finding while it runs, and reports on SIGINT', async () => {
  const { child, ended, output, folder, post, agent } = await serve('express', { PLANT: '1' });
  const { id } = await post('/sessions', {});
  for (const item of ['one', 'two']) await post('/cart', { item }, { 'x-session': id });
  await vi.waitFor(() => expect(output.stderr).toContain('was started by HTTP request 2'), 30_000);
  agent.destroy();
  child.kill('SIGINT');
  expect(await ended).toMatchObject({ signal: 'SIGINT', code: null });
  expect(readJson(folder, 'report.json').findings).toHaveLength(1);
  expect(output.stderr).not.toContain('/cart');
});

test.each([
  ['handles it', 'process.on("SIGTERM", () => process.exit(7));', { code: 7 }],
  [
    'cleans up and raises it again',
    'process.once("SIGTERM", () => process.kill(process.pid, "SIGTERM"));',
    { signal: 'SIGTERM' },
  ],
  [
    'has stopped listening',
    'const f = () => {}; process.on("SIGTERM", f); setTimeout(() => process.off("SIGTERM", f), 600);',
    { signal: 'SIGTERM' },
  ],
])('a signal ends a program that %s in its own way', async (_, code, ending) => {
  const folder = project({
    'app.js': `${code} setInterval(() => {}, 50); setTimeout(() => console.log(process.listenerCount('SIGINT')), 800);`,
  });
  const { child, ended } = start(folder, ['--require', 'slice-agent', 'app.js'], { SLICE_REPORT: 'report.json' });
  await once(child.stdout, 'data');
  child.kill('SIGTERM');
  expect(await ended).toMatchObject({ ...ending, stdout: '0\n' });
  expect(readJson(folder, 'report.json')).toMatchObject({ findings: [] });
});

test('a signal still ends a program that is blocked', async () => {
  const app =
    'setTimeout(() => { console.log("blocking"); Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0); }, 800);';
  const { child, ended } = start(project({ 'app.js': app }), ['--require', 'slice-agent', 'app.js']);
  await once(child.stdout, 'data');
  await new Promise((resolve) => setTimeout(resolve, 300));
  child.kill('SIGTERM');
  expect((await ended).signal).toBe('SIGTERM');
});

test.each([
  [
    'in the last turn',
    'spawn("sh", ["-c", `kill ${process.pid}`]); for (const end = Date.now() + 500; Date.now() < end;);',
  ],
  ['during a synchronous child process', 'execSync(`kill ${process.pid}; sleep 0.5`); console.log("went on");'],
  [
    'between short waits',
    'spawn("sh", ["-c", `sleep 0.1; kill ${process.pid}`]); for (let i = 0; i < 400; i++) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20); console.log("went on");',
  ],
  ['by its number', 'process.kill(process.pid, 15); console.log("went on");'],
])('a signal that comes %s is not lost', async (_, code) => {
  const app = `const { execSync, spawn } = require('node:child_process'); setTimeout(() => { ${code} }, 700);`;
  expect(await runAgent(project({ 'app.js': app }), 'app.js')).toMatchObject({ signal: 'SIGTERM', stdout: '' });
});

test("the agent keeps none of the program's objects alive", async () => {
  const app = `const { setTimeout: sleep } = require('node:timers/promises');
    const registry = new Map();
    async function work() {
      const state = { items: [1], cells: new Int32Array(4) };
      registry.set('state', state);
      const first = state.items[0] + state.cells[0];
      await sleep(1);
      state.items = [first];
      registry.delete('state');
      return [state, state.items, state.cells].map((object) => new WeakRef(object));
    }
    work().then(async (references) => {
      await sleep(10);
      gc();
      console.log(references.map((reference) => typeof reference.deref()).join());
    });`;
  expect((await runAgent(project({ 'app.js': app }), ['--expose-gc', 'app.js'])).stdout).toBe(
    'undefined,undefined,undefined\n',
  );
});

test('a long turn does not hold on to what it looked at once', async () => {
  const app = `const sizeOfTree = () => ({ nodes: new Array(8_000_000).fill(0.5) }).nodes.length;
    sizeOfTree(); gc(); console.log(process.memoryUsage().heapUsed < 40 * 2 ** 20);`;
  expect((await runAgent(project({ 'app.js': app }), ['--expose-gc', 'app.js'])).stdout).toBe('true\n');
});
