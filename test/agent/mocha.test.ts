import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT, project, readJson, run } from '../support/agent';

const MOCHA = join(ROOT, 'node_modules/mocha/bin/mocha.js');
// mocha looks for a package from its own folder, which is not in the project here.
const HOOK = join(ROOT, 'dist/mocha.js');
const SUITE = `function account() {
  let balance = 0;
  return async (amount) => { const next = balance + amount; await sleep(2); balance = next; };
}
const twice = (deposit) => Promise.all([deposit(1), sleep(100).then(() => deposit(2))]);
describe('bank', function () {
  let deposit;
  beforeEach(() => { deposit = account(); });
  it('loses an update', () => twice(deposit));
  it('loses one with a callback', (done) => { twice(deposit).then(() => done()); });
  it('takes turns', async () => { await deposit(1); await deposit(2); });
  it('fails by itself', () => { throw new Error('its own'); });
  it('skips itself', function () { this.skip(); });
  it('times out', function (done) { this.timeout(20); });
  it('has its context', function () { if (this.test.title !== 'has its context') throw new Error('lost'); });
});`;
const FILES = {
  'bank.cjs': `const { setTimeout: sleep } = require('node:timers/promises'); ${SUITE}`,
  'bank.mjs': `import { setTimeout as sleep } from 'node:timers/promises'; ${SUITE}`,
};

test.each([['bank.cjs'], ['bank.mjs'], ['bank.cjs', '--parallel', '--jobs', '2']])(
  'mocha %s %s fails just the tests with a finding',
  async (...args) => {
    const folder = project(FILES, ['mocha']);
    const command = [MOCHA, '--require', HOOK, '--reporter', 'json', ...args];
    const { stdout, stderr, code } = await run(folder, command, { SLICE_REPORT: 'report.json' });
    const { failures, passes, pending } = JSON.parse(stdout);
    expect([code, passes.length, pending.length], stderr).toEqual([4, 2, 1]);
    expect(failures.map(({ title, err }) => [title, err.message])).toEqual([
      ['loses an update', expect.stringMatching(/lost write[^]*-- npx mocha --require .*bank/)],
      ['loses one with a callback', expect.stringContaining('lost write')],
      ['fails by itself', 'its own'],
      ['times out', expect.stringContaining('Timeout of 20ms')],
    ]);
    const { findings, limits } = readJson(folder, 'report.json');
    expect([findings.flatMap(({ tests }) => tests.map(({ name }) => name)), limits]).toEqual([
      ['bank > loses an update', 'bank > loses one with a callback'],
      [],
    ]);
  },
);

test('a finding under mocha is confirmed by a replay', async () => {
  const folder = project(FILES, ['mocha']);
  const command = [MOCHA, '--require', HOOK, '--grep', 'an update', 'bank.cjs'];
  await run(folder, command, { SLICE_REPORT: 'report.json' });
  const replay = [join(ROOT, 'dist/cli.js'), 'replay', 'report.json', '--', process.execPath, ...command];
  expect(await run(folder, replay)).toMatchObject({ code: 66, stderr: expect.stringContaining('Confirmed') });
});

test('with a cold cache, the end of the first test compiles nothing, since other tests may be running by then', async () => {
  const folder = project({
    'package.json': '{}',
    'cold.cjs': `const cached = () => require('node:fs').readdirSync(process.env.SLICE_CACHE_DIR, { recursive: true });
      let atFirst;
      it('first', () => { atFirst = cached(); });
      it('second', () => { require('node:assert').deepStrictEqual(cached(), atFirst); console.log('cached', atFirst.length); });`,
  });
  const { code, stdout } = await run(folder, [MOCHA, '--require', HOOK, 'cold.cjs'], {
    SLICE_CACHE_DIR: join(folder, 'cache'),
  });
  expect(code, stdout).toBe(0);
  expect(stdout).toMatch(/cached [1-9]/);
});
