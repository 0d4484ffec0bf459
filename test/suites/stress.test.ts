import { appendFileSync, readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { RUNNERS, suiteFor } from '../../fixtures/suite/runners.mjs';
import { CLI, NODE, ROOT, project, readJson, run } from '../support/agent';

const NOTE = "const ran = (name) => require('node:fs').appendFileSync('ran', `${name} `);\n";
const BUGGY = "it('buggy', () => cases.deposits(true));\n";
const CORRECT = "it('correct', () => cases.deposits(false));\n";

const lay = (runner, text) => project(suiteFor(runner, [text]), ['vitest']);
const command = (runner) => ['--', NODE, ...RUNNERS[runner].args];
const stress = (folder, runner, ...options) =>
  run(folder, [CLI, 'stress', '--jobs', '1', ...options, ...command(runner)]);
const reportIn = (folder) => readJson(folder, 'slice-stress/report.json');
const causesIn = (folder) => reportIn(folder).failures.map(({ test, cause }) => [test, cause]);

// jest is not installed here: `test/installed` has its turn.
test.each(['vitest', 'mocha', 'node:test'])('under %s the buggy test fails, and is replayed alone', async (runner) => {
  const folder = lay(runner, `${NOTE}${BUGGY}${CORRECT}it('plain', () => ran('plain'));`);
  const { code, stderr } = await stress(folder, runner, '--runs', '2');
  expect(stderr).toMatch(
    /The test "buggy" in part-0\S+ fails in another order[^]*before = account.balance[^]*a deposit was lost/,
  );
  expect([code, causesIn(folder)]).toEqual([66, [['buggy', 'order']]]);
  const replay = ['replay', 'slice-stress/report.json', '--failure', reportIn(folder).failures[0].id];
  const replayed = await run(folder, [CLI, ...replay, ...command(runner)]);
  expect([replayed.code, replayed.stdout + replayed.stderr]).toEqual([
    1,
    expect.stringContaining('a deposit was lost'),
  ]);
  expect(readFileSync(join(folder, 'ran'), 'utf8')).toBe('plain ');
});

const LOOKS_AT_CLOCK = `it('clock', async () => {
  const state = { last: undefined };
  const bump = (ms) => new Promise((resolve) => setTimeout(() => resolve((state.last = [ms, state.last, Date.now()])), ms));
  const began = Date.now();
  const [[, , ended]] = await Promise.all([bump(2), bump(400)]);
  assert.ok(ended - began < 300, 'too slow');
});`;

test('a test that looks at the clock sets the exit code only when asked', async () => {
  const folder = lay('mocha', LOOKS_AT_CLOCK);
  expect([(await stress(folder, 'mocha', '--runs', '2')).code, causesIn(folder)]).toEqual([0, [['clock', 'timing']]]);
  expect((await stress(folder, 'mocha', '--fail-on-timing')).code).toBe(66);
});

test.each(['vitest', 'mocha', 'node:test'])(
  'under %s a file with nothing to try is not loaded again',
  async (runner) => {
    const folder = project(suiteFor(runner, [BUGGY, `${NOTE}ran('idle'); it('plain', () => {});`]), ['vitest']);
    await stress(folder, runner, '--runs', '2');
    expect([causesIn(folder), readFileSync(join(folder, 'ran'), 'utf8')]).toEqual([[['buggy', 'order']], 'idle ']);
    await run(folder, [CLI, 'report', 'slice-stress/report.json', '-o', 'stress.sarif']);
    const { locations, message } = readJson(folder, 'stress.sarif').runs[0].results.at(-1);
    expect([locations[0].physicalLocation.artifactLocation.uri, message.text]).toEqual([
      'cases.cjs',
      expect.stringContaining('a deposit was lost'),
    ]);
  },
);

test.each([
  ['as it loads', `assert.ok(globalThis.isSetUp); ${BUGGY}`],
  ['as it runs', "it('buggy', () => (assert.ok(globalThis.isSetUp), cases.deposits(true)));"],
])('under mocha a file that needs an idle one %s gets it', async (_, text) => {
  const folder = project(suiteFor('mocha', ["globalThis.isSetUp = true; it('plain', () => {});", text]));
  await stress(folder, 'mocha');
  expect(reportIn(folder).failures).toMatchObject([{ cause: 'order', output: expect.stringContaining('was lost') }]);
});

test('under node:test a hold keeps within the time-out', async () => {
  const text = `it('never overtaken', { timeout: 1500 }, async () => {
    const state = { step: 0 }, sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
    const poll = async () => { while (state.step === 0) await sleep(5); state.step = 2; };
    await Promise.all([sleep(20).then(() => (state.step = 1)), poll()]);
    await sleep(650);
  });`;
  const folder = lay('node:test', text);
  const { stderr } = await stress(folder, 'node:test', '--runs', '4');
  expect([causesIn(folder), stderr]).toEqual([[], expect.stringContaining('were tried')]);
});

test('a test that fails unsteered is flaky, and one that needs an earlier test is not', async () => {
  const folder = lay(
    'mocha',
    `let isReady = false;
    it('flaky', () => assert.fail('by itself'));
    it('first', () => void (isReady = true));
    it('second', async () => { await cases.deposits(false); assert.ok(isReady); });
    it('third', async () => { assert.ok(isReady); await cases.deposits(true); });`,
  );
  await stress(folder, 'mocha');
  expect(causesIn(folder)).toEqual([
    ['flaky', 'flaky'],
    ['third', 'order'],
  ]);
});

test('the next night retries failures, and other plans only once their code has changed', async () => {
  const folder = lay('mocha', `${NOTE}${BUGGY}it('correct', () => cases.searches(ran('correct')));`);
  const night = async () => {
    writeFileSync(join(folder, 'ran'), '');
    await stress(folder, 'mocha');
    expect(causesIn(folder)).toEqual([['buggy', 'order']]);
    return readFileSync(join(folder, 'ran'), 'utf8').match(/correct/g).length;
  };
  expect(await night()).toBeGreaterThan(1);
  expect(await night()).toBe(1);
  appendFileSync(join(folder, 'cases.cjs'), '// changed');
  expect(await night()).toBeGreaterThan(1);
});

test.each(['{"version":1,"tests":{"a"', '{"version":2,"tests":{}}'])(
  'the progress %s is named and kept',
  async (text) => {
    const folder = project({ ...suiteFor('mocha', [CORRECT]), 'slice-stress/progress.json': text });
    expect((await stress(folder, 'mocha', '--runs', '1')).stderr).toContain('progress.json was not used');
    const kept = readdirSync(join(folder, 'slice-stress')).find((name) => name.endsWith('.unread'));
    expect(readFileSync(join(folder, 'slice-stress', kept), 'utf8')).toBe(text);
  },
);

test('progress of version 1 is read, and what it has of other tests is kept', async () => {
  const sample = readFileSync(join(ROOT, 'fixtures/formats/progress-v1.json'), 'utf8');
  const folder = project({
    ...suiteFor('mocha', [BUGGY.replace('buggy', 'other')]),
    'slice-stress/progress.json': sample,
  });
  await stress(folder, 'mocha', '--runs', '2');
  const progress = readJson(folder, 'slice-stress/progress.json');
  expect(progress).toMatchObject(JSON.parse(sample));
  expect(Object.keys(progress.tests).at(-1)).toContain('other');
});

test('shards split the tests between them', async () => {
  const names = ['a', 'b', 'c', 'd', 'e'];
  const folder = lay('mocha', names.map((name) => BUGGY.replace('buggy', name)).join(''));
  for (const index of [1, 2])
    await stress(folder, 'mocha', '--runs', '4', '--shard', `${index}/2`, '--out', `${index}`);
  const parts = [1, 2].map((index) => readJson(folder, `${index}/report.json`).failures.map(({ test }) => test));
  expect(parts.flat().sort()).toEqual(names);
  expect(parts).not.toContainEqual([]);
});

test('a lost update under a lock that one function takes and releases fails by order', async () => {
  const worker = `const { cells, lag } = require('node:worker_threads').workerData;
    function locked(action) {
      while (Atomics.compareExchange(cells, 0, 0, 1) !== 0) Atomics.wait(cells, 0, 1);
      const result = action();
      Atomics.store(cells, 0, 0);
      Atomics.notify(cells, 0, 1);
      return result;
    }
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, lag);
    const count = locked(() => cells[1]);
    locked(() => (cells[1] = count + 1));`;
  const text = `it('counts', async () => {
    const cells = new Int32Array(new SharedArrayBuffer(8));
    const start = (lag) => new (require('node:worker_threads').Worker)('./worker.cjs', { workerData: { cells, lag } });
    await Promise.all([0, 400].map((lag) => require('node:events').once(start(lag), 'exit')));
    assert.equal(cells[1], 2);
  }).timeout(20_000);`;
  const folder = project({ ...suiteFor('mocha', [text]), 'worker.cjs': worker });
  await stress(folder, 'mocha', '--runs', '3');
  expect(causesIn(folder)).toEqual([['counts', 'order']]);
});

test('a read of a file, which takes several requests, is held as one', async () => {
  const text = `it('reads', async () => {
    const state = {};
    require('node:fs/promises').readFile('cases.cjs').then((text) => (state.text = text));
    await new Promise((resolve) => setTimeout(resolve, 150));
    assert.ok(state.text);
  });`;
  const folder = lay('mocha', text);
  await stress(folder, 'mocha');
  expect(causesIn(folder)).toEqual([['reads', 'order']]);
});

test('two timers that one call sets keep their order', async () => {
  const text = `it('expires last', (done) => {
    const job = { state: 'new' };
    setTimeout(() => (job.state = 'started'), 5);
    setTimeout(() => done(job.state === 'started' ? undefined : new Error('too soon')), 40);
  });`;
  const folder = lay('mocha', text);
  expect([(await stress(folder, 'mocha')).code, causesIn(folder)]).toEqual([0, []]);
});
