import { execFileSync } from 'node:child_process';
import { chmodSync, cpSync, mkdirSync, readFileSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inflateSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { Cache } from '../../storage/cache';
import { wordFor } from '../../agent/observers/heap/values';
import { Value } from '../../vocabulary/tasks';
import { NODE, ROOT, placesOf, project, readJson, run, runAgent, twoThreads } from '../support/agent';

const RACE = twoThreads('cells[0] = 1; console.log("done");', 'cells[0] = 2;');
const TERMINATIONS = Number(process.env.TERMINATIONS ?? 40);

test('a text that grows by pieces is not looked into', () => {
  expect([wordFor('x'.repeat(100_000)), wordFor('x') === Value.Unknown]).toEqual([Value.Unknown, false]);
});

test(
  `a worker terminated at a random moment, ${TERMINATIONS} times: no hang, no false alarm, and its race is kept`,
  { timeout: 120_000 + 500 * TERMINATIONS },
  async () => {
    const app = `const { Worker, isMainThread, workerData } = require('node:worker_threads');
    const [LOCK, COUNT, STARTED, GUARDED, RACY] = [0, 1, 2, 3, 4];
    function step(cells) {
      if (Atomics.compareExchange(cells, LOCK, 0, 1) === 0) { cells[GUARDED]++; Atomics.store(cells, LOCK, 0); }
      Atomics.add(cells, COUNT, 1);
    }
    async function main() {
      for (let round = 0, seed = 1; round < ${TERMINATIONS}; round++) {
        const cells = new Int32Array(new SharedArrayBuffer(32));
        const worker = new Worker(__filename, { workerData: { cells, round } });
        if (round === 0) cells[RACY] = 1;
        Atomics.wait(cells, STARTED, 0);
        for (let i = (seed = (seed * 48271) % 2147483647) % 3000; i > 0; i--) step(cells);
        const ended = worker.terminate();
        for (let i = 0; i < 500; i++) step(cells);
        await ended;
        cells.fill(0);
      }
      console.log('done');
    }
    if (isMainThread) main();
    else {
      if (workerData.round === 0) workerData.cells[RACY] = 2;
      Atomics.store(workerData.cells, STARTED, 1); Atomics.notify(workerData.cells, STARTED);
      for (;;) step(workerData.cells);
    }`;
    const { stdout, stderr, report } = await runAgent(project({ 'app.js': app }), 'app.js');
    expect([stdout, placesOf(report)], stderr).toEqual(['done\n', ['app.js:11 app.js:23']]);
  },
);

test.each([
  ['crashes', 'throw new Error("a fault");', 'a fault'],
  ['runs out of memory', 'for (const kept = []; ;) kept.push(new Array(1e5).fill(0.5));', 'memory'],
])('when the monitor %s, the program runs to its own end, and one line says so', async (_, fault, cause) => {
  const busy = twoThreads(
    'setTimeout(() => console.log("done"), 1500);',
    'for (let i = 0; i < 100000; i++) Atomics.add(cells, 0, 1);',
  );
  const folder = project({ 'app.js': busy });
  cpSync(join(ROOT, 'dist'), join(folder, 'broken'), { recursive: true });
  writeFileSync(join(folder, 'broken/monitor-thread.js'), fault);
  const { stdout, stderr, code } = await run(folder, ['--require', './broken/preload.js', 'app.js'], {
    SLICE_REPORT: 'report.json',
    SLICE_MEMORY_MB: '16',
  });
  expect({ stdout, code }).toEqual({ stdout: 'done\n', code: 0 });
  expect(stderr).toMatch(
    new RegExp(`^slice-agent: The monitor stopped \\(.*${cause}.*\\), so part of the run was not checked\\.\\n$`),
  );
  expect(readJson(folder, 'report.json').complete).toBe(false);
});

test('a damaged cache entry is made again, and a cache that cannot be written costs only time', async () => {
  const folder = project({ 'app.js': RACE, 'a-file': '' });
  const env = { SLICE_CACHE_DIR: join(folder, 'cache') };
  await runAgent(folder, 'app.js', env);
  const entry = join(
    env.SLICE_CACHE_DIR,
    readdirSync(env.SLICE_CACHE_DIR).find((name) => name.endsWith('.entry')),
  );
  const whole = readFileSync(entry, 'utf8');
  expect([statSync(env.SLICE_CACHE_DIR).mode & 0o777, statSync(entry).mode & 0o777]).toEqual([0o700, 0o600]);
  for (const damaged of [whole.replace('"done"', '"evil"'), whole.slice(0, 200), '']) {
    writeFileSync(entry, damaged);
    expect(await runAgent(folder, 'app.js', env)).toMatchObject({ stdout: 'done\n', code: 66 });
    expect(readFileSync(entry, 'utf8')).toBe(whole);
  }
  expect(await runAgent(folder, 'app.js', { SLICE_CACHE_DIR: join(folder, 'a-file/cache') })).toMatchObject({
    stdout: 'done\n',
    code: 66,
  });
  // A limit on file size stands in for a full disk.
  const full = await run(
    folder,
    ['-c', `trap '' XFSZ; ulimit -f 1; SLICE_CACHE_DIR=full '${NODE}' --require slice-agent app.js`],
    {},
    'bash',
  );
  expect([full.stdout, full.code, readdirSync(join(folder, 'full'))]).toEqual(['done\n', 66, []]);
});

test('a cache that others can write to is not used, and a private one stays within its bound', async () => {
  const folder = project({ 'app.js': '' });
  for (const name of ['open', 'small']) mkdirSync(join(folder, name));
  chmodSync(join(folder, 'open'), 0o777);
  await runAgent(folder, 'app.js', { SLICE_CACHE_DIR: 'open' });
  expect(readdirSync(join(folder, 'open'))).toEqual([]);
  writeFileSync(join(folder, 'small/not-ours'), '');
  const cache = new Cache(join(folder, 'small'), 10_000);
  for (let i = 0; i < 100; i++) cache.set(String(i).padStart(16, '0'), { code: 'x'.repeat(1000) });
  expect(readdirSync(join(folder, 'small')).length).toBeLessThan(15);
  expect(readdirSync(join(folder, 'small'))).toContain('not-ours');
});

test.each(['SLICE_REPORT', 'SLICE_TRACE'])(
  'when %s cannot be written, the findings are still printed',
  async (variable) => {
    const { stdout, stderr, code } = await runAgent(project({ 'app.js': RACE, 'a-file': '' }), 'app.js', {
      [variable]: 'a-file/out.json',
    });
    expect({ stdout, code }).toEqual({ stdout: 'done\n', code: 66 });
    expect(stderr).toContain('Data race');
    expect(stderr.split('\n').filter((line) => /cannot write|could not be written/.test(line))).toEqual([
      expect.stringContaining('out.json'),
    ]);
  },
);

test('when the inspector is denied, one line says that shared memory was not checked', async () => {
  const flag = execFileSync(NODE, ['--help'], { encoding: 'utf8' }).includes('--experimental-permission')
    ? '--experimental-permission'
    : '--permission';
  const { stdout, stderr, code } = await runAgent(project({ 'app.js': RACE }), [
    flag,
    '--no-warnings',
    '--allow-fs-read=*',
    '--allow-fs-write=*',
    '--allow-worker',
    'app.js',
  ]);
  expect({ stdout, code }).toEqual({ stdout: 'done\n', code: 0 });
  expect(stderr).toMatch(/^slice-agent: Shared memory was not checked.*\n$/);
});

test("reports and recordings hold none of the program's strings unless asked", async () => {
  const app = `const { mark } = require('slice-agent/api'), secret = process.argv[2], sessions = new Map([[secret, secret]]);
    const server = require('node:http').createServer(async (request, response) => {
      const session = sessions.get(secret); mark('seen', secret);
      await new Promise((resolve) => setTimeout(resolve, 1));
      sessions.set(secret, session + secret); response.end();
    }).listen(0, '127.0.0.1', async () => {
      for (const _ of [1, 2]) await fetch('http://127.0.0.1:' + server.address().port + '/' + secret);
      server.close();
    });`;
  const folder = project({ 'app.js': app });
  const stored = async (env) => {
    expect((await runAgent(folder, ['app.js', 'hunter2'], { SLICE_TRACE: 'run.trace', ...env })).code).toBe(66);
    const trace = readFileSync(join(folder, 'run.trace'));
    let text = readFileSync(join(folder, 'report.json'), 'utf8');
    for (let at = 12; at < trace.length; at += 8 + trace.readInt32LE(at + 4))
      text += inflateSync(trace.subarray(at + 8, at + 8 + trace.readInt32LE(at + 4))).toString('utf16le');
    return text.match(/hunter2/g)?.length ?? 0;
  };
  expect(await stored({})).toBe(0);
  expect(await stored({ SLICE_STRINGS: '1' })).toBe(4);
});
