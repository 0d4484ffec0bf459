import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { Agenda } from '../../cli/agenda';
import { shrink } from '../../cli/shrink';
import { shellWord } from '../../report/shell';
import { CLI, NODE, ROOT, project, readJson, run, runAgent, start, twoThreads } from '../support/agent';
import { fixturesIn } from '../support/fixtures';

const fixtures = [...fixturesIn('workers'), ...fixturesIn('tasks')];
const stress = (folder, app, ...options) =>
  run(folder, [CLI, 'stress', '--jobs', '1', '--out', 'out', ...options, '--', NODE, app]);
const inShell = (folder, command) =>
  run(folder, ['-c', command.replaceAll('npx slice-agent', `node ${shellWord(CLI)}`)], {}, 'bash');

test.each(fixtures.filter(({ verdict }) => verdict === 'stress'))(
  '$name fails, and its command repeats that',
  async (fixture) => {
    const folder = fixture.lay();
    expect((await stress(folder, fixture.app, '--runs', '8', '--bail')).code).toBe(66);
    const { failures } = readJson(folder, 'out/report.json');
    expect(failures).toMatchObject([
      {
        exitCode: 1,
        cause: 'order',
        output: expect.stringContaining('FAILED'),
        lines: [expect.stringContaining(`${fixture.app}:${fixture.marked[0]}`)],
      },
    ]);
    expect(await inShell(folder, failures[0].replay)).toMatchObject({ code: 1, stdout: failures[0].output });
  },
);

test('the answer of a server is held, though a dependency owns the socket', async () => {
  const folder = project({
    'node_modules/client/index.js': `exports.ask = (port, text) => new Promise((resolve) => {
      const socket = require('node:net').connect(port, '127.0.0.1', () => socket.write(text));
      socket.on('data', (answer) => resolve(String(answer), socket.end()));
    });`,
    'app.js': `const { ask } = require('client');
      const server = require('node:net').createServer((socket) => socket.pipe(socket));
      const view = { title: '' };
      server.listen(0, '127.0.0.1', async () => {
        const loading = ask(server.address().port, 'saved').then(() => { view.title = 'saved'; });
        await new Promise((resolve) => setTimeout(resolve, 150));
        view.title = 'typed';
        await loading;
        process.exitCode = view.title === 'typed' ? 0 : 3;
        server.close();
      });`,
  });
  await stress(folder, 'app.js', '--runs', '4', '--bail');
  expect(readJson(folder, 'out/report.json').failures).toMatchObject([
    { exitCode: 3, lines: [expect.stringMatching(/^the completion of ask at app\.js:5.* until .*app\.js:7$/)] },
  ]);
});

test('a held thread is let go once no other can go on', async () => {
  const point = { thread: 1, site: 'nowhere', count: 0, where: 'nowhere' };
  const folder = project({ 'app.js': twoThreads('cells[0] = 1;', 'cells[0] = 2;') });
  const { report } = await runAgent(folder, 'app.js');
  const { holds } = report.findings[0].witness.plan;
  const at = [holds[0].at, ...holds[0].until].find(({ thread }) => thread === 1);
  holds.splice(0, Infinity, { kind: 'thread', at, until: [{ ...point, thread: 0 }] });
  writeFileSync(join(folder, 'report.json'), JSON.stringify(report));
  const { code, stderr } = await run(folder, [
    CLI,
    'replay',
    'report.json',
    '--patience',
    '999999',
    '--',
    NODE,
    'app.js',
  ]);
  expect([code, stderr]).toEqual([0, expect.stringContaining('that did not come, so it was let go')]);
});

test('a correct program never fails', async () => {
  const fixture = fixtures.find(({ name }) => name.startsWith('checked-again'));
  const folder = fixture.lay();
  expect((await stress(folder, fixture.app, '--runs', '8', '--jobs', '2')).code).toBe(0);
  expect(readJson(folder, 'out/report.json')).toMatchObject({ runs: 8, failures: [], findings: [] });
});

test('a failure under random delays is cut down to the hold that matters', async () => {
  const app = `const { setTimeout: sleep } = require('node:timers/promises');
    ${Array.from({ length: 20 }, (_, i) => `sleep(${i + 1});`).join(' ')}
    const began = Date.now();
    ${Array.from({ length: 12 }, (_, i) => `sleep(${i + 30}).then(() => { if (Date.now() - began > 330) process.exitCode = 3; });`).join(' ')}`;
  const folder = project({ 'app.js': app });
  expect((await stress(folder, 'app.js', '--runs', '30', '--bail', '--only-delays')).code).toBe(66);
  expect(readJson(folder, 'out/report.json').failures).toMatchObject([
    {
      exitCode: 3,
      cause: 'timing',
      lines: [expect.stringMatching(/^the completion of sleep at app\.js:4 is held for \d+ ms$/)],
    },
  ]);
});

test('shrinking keeps exactly what is needed', async () => {
  expect(await shrink([1, 2, 3, 4, 5, 6, 7], async (items) => items.includes(2) && items.includes(6))).toEqual([2, 6]);
  expect(await shrink([1, 2], async () => true)).toEqual([]);
});

const isAlive = (pid) => {
  try {
    return process.kill(pid, 0) && !/\) Z /.test(existsSync('/proc') ? readFileSync(`/proc/${pid}/stat`, 'utf8') : '');
  } catch {
    return false;
  }
};
const HANGS_LATER = `const fs = require('node:fs');
  if (fs.existsSync('ran')) {
    const child = require('node:child_process').spawn(process.execPath, ['-e', 'setInterval(() => {}, 1000)'], { stdio: 'ignore' });
    console.log('about to hang');
    fs.writeFileSync('pids', JSON.stringify([process.pid, child.pid]));
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
  }
  fs.writeFileSync('ran', '');`;

test('a hang is a failure, with its output', async () => {
  const folder = project({ 'app.js': HANGS_LATER });
  await stress(folder, 'app.js', '--runs', '2', '--timeout', '3s');
  expect(readJson(folder, 'out/report.json').failures).toMatchObject([
    { exitCode: null, cause: 'flaky', output: 'about to hang\n' },
  ]);
  expect(readJson(folder, 'pids').filter(isAlive)).toEqual([]);
});

test.each(['SIGINT', 'SIGKILL'])('%s loses no finished run, and leaves no process', async (signal) => {
  const folder = project({ 'app.js': HANGS_LATER });
  const { child, ended } = start(folder, [
    CLI,
    'stress',
    '--duration',
    '1h',
    '--jobs',
    '1',
    '--out',
    'out',
    '--',
    NODE,
    'app.js',
  ]);
  await vi.waitFor(() => expect(readJson(folder, 'pids')).toHaveLength(2), 30_000);
  child.kill(signal);
  await ended;
  expect(readJson(folder, 'out/report.json')).toMatchObject({ runs: 1, failures: [] });
  await vi.waitFor(() => expect(readJson(folder, 'pids').filter(isAlive)).toEqual([]), 30_000);
});

test('shards share no plan and no seed', () => {
  const plans = Array.from({ length: 30 }, (_, i) => ({
    holds: [{ kind: 'thread', at: { thread: 0, site: `site ${i}`, count: 0, where: '' }, until: [] }],
  }));
  const attempts = [1, 2, 3].flatMap((index) => {
    const agenda = new Agenda(1, { index, count: 3 }, false, 2);
    agenda.next();
    agenda.learn([], [{ entry: 'flips', plans: [...plans, ...plans] }], { holds: [] });
    return Array.from({ length: 31 }, () => agenda.next());
  });
  expect(attempts.flatMap(({ plan }) => plan.holds.map(({ at }) => at.site)).sort()).toEqual(
    plans.map(({ holds }) => holds[0].at.site).sort(),
  );
  expect(new Set(attempts.map(({ seed }) => seed)).size).toBe(attempts.length);
});

test('the commands of the nightly workflow shard and merge', async () => {
  const [shard, merge] = readFileSync(join(ROOT, 'docs/stress.md'), 'utf8').match(/(?<=run: )npx slice-agent .*/g);
  const fixture = fixtures.find(({ name }) => name.startsWith('lost-deposit'));
  const folder = fixture.lay();
  for (const index of ['1', '2', '3', '4'])
    await inShell(
      folder,
      shard
        .replaceAll('${{ matrix.shard }}', index)
        .replace(/--duration \w+/, '--runs 8')
        .replace('npm test', `node ${fixture.app}`),
    );
  await inShell(folder, merge);
  const {
    results,
    properties: { report },
  } = readJson(folder, 'stress.sarif').runs[0];
  expect([results.length, report.runs, report.findings[0].evidence]).toEqual([1, 8, 'confirmed']);
  expect(report.failures.length).toBeGreaterThan(0);
});

test('a notify is made late enough to wake the next wait', async () => {
  const app = `const { Worker, isMainThread, parentPort, workerData } = require('node:worker_threads');
    const cells = workerData ?? new Int32Array(new SharedArrayBuffer(8));
    if (isMainThread) {
      const worker = new Worker(__filename, { workerData: cells });
      worker.once('message', () => {
        for (const done of [0, 1]) {
          worker.postMessage('work');
          Atomics.wait(cells, 0, done);
          if (Atomics.load(cells, 0) === done) process.exitCode = 3;
        }
        worker.terminate();
      });
    } else {
      parentPort.on('message', () => {
        Atomics.wait(cells, 1, 0, 250);
        Atomics.add(cells, 0, 1);
        Atomics.notify(cells, 0);
      });
      parentPort.postMessage('ready');
    }`;
  const folder = project({ 'app.js': app });
  await stress(folder, 'app.js', '--runs', '5', '--bail');
  expect(readJson(folder, 'out/report.json').failures).toMatchObject([
    {
      exitCode: 3,
      lines: [
        expect.stringMatching(/^main is held before .*:8 /),
        expect.stringMatching(/^worker-1 is held before .*:17 /),
      ],
    },
  ]);
});
