import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { replayCommand, shellWord } from '../../report/shell';
import { CLI, NODE, project, readJson, run, runAgent, twoThreads } from '../support/agent';
import { fixturesIn } from '../support/fixtures';
import { SEED } from '../support/random';

const fixtures = [...fixturesIn('workers'), ...fixturesIn('tasks')];
const named = (name) => fixtures.find((fixture) => fixture.name.startsWith(name));

async function detectAndReplay(fixture, { flags = [], edit = undefined, options = [] } = {}) {
  const folder = fixture.lay();
  await runAgent(folder, fixture.app);
  if (edit) writeFileSync(join(folder, fixture.app), edit(fixture.source).replace('../kit', './kit'));
  const result = await run(folder, [CLI, 'replay', 'report.json', ...options, '--', NODE, ...flags, fixture.app]);
  return { ...result, evidence: readJson(folder, 'report.json').findings[0].evidence };
}

// A client that sends its second request only after the first answer cannot be made to overlap them.
test.each(fixtures.filter(({ verdict, name }) => /race|atomicity/.test(verdict) && !name.startsWith('tenant')))(
  'a replay makes $name fail its own check',
  async (fixture) => {
    const { stdout, stderr, code, evidence } = await detectAndReplay(fixture);
    expect({ stdout, code, evidence }, stderr).toEqual({
      stdout: expect.stringContaining('FAILED'),
      code: 66,
      evidence: 'confirmed',
    });
  },
);

test('it prints the interleaving, with values and stacks, and works under --inspect', async () => {
  const { stderr } = await detectAndReplay(named('lost-deposit'), { flags: ['--inspect=127.0.0.1:0'] });
  expect(stderr).toMatch(
    /1\. the first task reads account\.balance \(10\)\s+at deposit, app\.mjs:7:16\s+at app\.mjs:13:20[^]*2\. another task reads[^]*3\. the first task writes account\.balance \(11\)/,
  );
});

test('a window between threads is shown from its opening', async () => {
  expect((await detectAndReplay(named('load-then-store'))).stderr).toMatch(
    /1\. main calls Atomics\.load[^]*2\. worker-1 calls Atomics\.load[^]*3\. main calls Atomics\.store/,
  );
});

// The first run lingers where the others do not, as a thread does that happens to be descheduled.
test('a race behind a value that lasts only a moment is replayed', async () => {
  const folder = project({
    'app.cjs': twoThreads(
      `Atomics.wait(cells, 8, 0, Number(process.env.LINGER ?? 0));
      Atomics.store(cells, 0, 1);
      cells[1] = 5;`,
      `if (Atomics.load(cells, 0) === 0) console.log(cells[1]);`,
    ),
  });
  expect((await runAgent(folder, 'app.cjs', { LINGER: '2000' })).code).toBe(66);
  expect((await run(folder, [CLI, 'replay', 'report.json', '--', NODE, 'app.cjs'])).stderr).toContain('Confirmed');
});

test('a deadlock is shown, and then ended', async () => {
  const { stderr, code } = await detectAndReplay(named('opposite-orders.'));
  expect(code).toBe(66);
  expect(stderr).toMatch(/tries to take[^]*tries to take[^]*The threads were stuck, so the program was ended/);
});

test('a rule is replayed in its other order', async () => {
  expect((await detectAndReplay(named('used-after-free'))).stderr).toMatch(
    /1\. worker-1 marks free[^]*2\. main tries to take[^]*Confirmed/,
  );
});

test.each([
  [
    'lost-deposit',
    (source) =>
      source.replace('Promise.all([deposit(1), io(150).then(() => deposit(2))])', 'deposit(1); await deposit(2)'),
    /is held after account\.balance at app\.mjs:7 .* did not come/,
  ],
  [
    'lost-increment',
    (source) => source.replace(/const seen[^]*/, 'Atomics.add(total, 0, 1);'),
    /it never came to total\[0\]/,
  ],
])('when %s has been mended, the replay lets go and says where', async (name, edit, message) => {
  const { stdout, stderr, code, evidence } = await detectAndReplay(named(name), {
    edit,
    options: ['--patience', '300'],
  });
  expect({ stdout, code }).toEqual({ stdout: 'passed\n', code: 0 });
  expect(evidence).not.toBe('confirmed');
  expect(stderr).toMatch(message);
});

test('a hold ends once nothing else can happen, and the program hears of its end once', async () => {
  const edit = (source) =>
    `${source.replace(/^await Promise\.all.*/m, 'await deposit(1);')}\nprocess.on('beforeExit', () => console.log('idle'));`;
  const { stdout, stderr, code } = await detectAndReplay(named('lost-deposit'), {
    edit,
    options: ['--patience', '3600000'],
  });
  expect([code, stdout.match(/idle/g), stderr]).toEqual([0, ['idle'], expect.stringContaining('so it was let go')]);
});

test('held timers of one length keep their order', async () => {
  const app = `let n = 0; const order = [];
    const wait = (name) => new Promise((resolve) => setTimeout(() => resolve(order.push(name)), 5));
    async function bump(name) { const seen = n; await wait(name); n = seen + 1; }
    bump('first'); wait('second'); setTimeout(() => bump('third').then(() => console.log(order.join())), 100);`;
  expect((await detectAndReplay({ lay: () => project({ 'app.js': app }), app: 'app.js' })).stdout).toBe(
    'first,second,third\n',
  );
});

test('the printed command replays the finding, whatever the file is called and with no report asked for', async () => {
  const fixture = named('lost-deposit');
  const folder = fixture.lay();
  const name = 'it\'s $(an) "é" app.mjs';
  writeFileSync(join(folder, name), fixture.source.replace('../kit', './kit'));
  const { stderr } = await run(folder, ['--require', 'slice-agent', name]);
  const command = /Replay: npx slice-agent (.*)\n\n/.exec(stderr)[1];
  expect(await run(folder, ['-c', `node ${shellWord(CLI)} ${command}`], {}, 'bash')).toMatchObject({
    code: 66,
    stdout: expect.stringContaining('FAILED'),
  });
});

test('the printed command keeps NODE_OPTIONS, less the agent', () => {
  expect(
    replayCommand(
      'r.json',
      ['--finding', 'a'],
      ['npx', 'jest'],
      '--experimental-vm-modules -r slice-agent --no-warnings',
    ),
  ).toBe(
    "NODE_OPTIONS='--experimental-vm-modules --no-warnings' npx slice-agent replay r.json --finding a -- npx jest",
  );
});

test('under a test runner, a race between two workers that run the same code is confirmed', async () => {
  const folder = project({
    'worker.js': 'require("node:worker_threads").workerData[0]++;',
    'a.test.js': `const { Worker } = require('node:worker_threads'), { once } = require('node:events'), workerData = new Int32Array(new SharedArrayBuffer(4));
      require('node:test')('counts', () => Promise.all([0, 1].map(() => once(new Worker('./worker.js', { workerData }), 'exit'))).then(() => {}));`,
  });
  const command = ['--require', 'slice-agent/node-test', '--test'];
  await run(folder, command, { SLICE_REPORT: 'report.json' });
  expect((await run(folder, [CLI, 'replay', 'report.json', '--', NODE, ...command])).stderr).toContain('Confirmed');
});

test('any word survives the shell', () => {
  const words = fc.sample(
    fc.string({
      unit: fc.oneof(
        fc.constantFrom(...'\'"$`\\ !*\n\u001b\u202e'),
        fc.string({ unit: 'grapheme', minLength: 1, maxLength: 1 }),
      ),
    }),
    { seed: SEED, numRuns: 300 },
  );
  const line = words.map((word) => shellWord(word, 'linux')).join(' ');
  expect(line).not.toMatch(/\p{Cc}/u);
  expect(
    execFileSync('bash', ['-c', `printf '%s\\0' ${line}`], { encoding: 'utf8' })
      .split('\0')
      .slice(0, -1),
  ).toEqual(words);
});
