// The oldest runners and dependencies that the package claims to work with, and the releases before those.
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, inject, test } from 'vitest';
import { BANK, ROOT, project, readJson, run } from '../support/agent';
import { npm } from '../support/npm';

const tarball = inject('tarball');

const { dependencies } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
const OLDEST = Object.entries(dependencies).map(([name, range]) => `${name}@${range.slice(1)}`);
const TESTS = `${BANK.replace(/^deposit\(1\).*/m, '')}
it('loses an update', async () => { await Promise.all([deposit(1), sleep(100).then(() => deposit(2))]); });
it('passes', () => {});`;
const FILES = {
  'package.json': '{}',
  'bank.test.js': TESTS,
  'value.spec.js': "it('returns a value', () => 1);",
  'checked.json': '{ "setupFilesAfterEnv": ["slice-agent/jest"] }',
  'checked.mjs':
    "import sliceAgent from 'slice-agent/vitest'; export default { plugins: [sliceAgent()], test: { globals: true } };",
};
const COMMANDS = {
  jest: 'npx jest -c checked.json bank',
  vitest: 'npx vitest run --config checked.mjs bank',
  mocha: 'npx mocha --require slice-agent/mocha bank.test.js',
};

function install(folder, ...packages) {
  rmSync(join(folder, 'node_modules'), { recursive: true });
  npm(folder, 'install', '--legacy-peer-deps', tarball, ...packages);
}

async function shell(folder, command, env = {}) {
  const { stdout, stderr, code } = await run(folder, ['-c', command], { NO_COLOR: '1', ...env }, 'bash');
  return { output: stdout + stderr, code };
}

describe.each([
  ['jest', '29.0.0'],
  ['vitest', '3.0.0'],
  ['mocha', '6.0.0'],
])('%s %s', (runner, version) => {
  const folder = project(FILES);
  beforeAll(() => install(folder, `${runner}@${version}`, ...OLDEST));

  test('fails the buggy test, with a replay command that keeps its options', async () => {
    const { output, code } = await shell(folder, COMMANDS[runner]);
    expect([code, output]).toEqual([1, expect.stringMatching(/1 (?:passed|passing)/)]);
    const replay = /Replay: (.*)/.exec(output)[1];
    expect(replay).toContain(COMMANDS[runner].replace(/ bank.*/, ''));
    expect(await shell(folder, replay)).toEqual({ code: 66, output: expect.stringContaining('Confirmed') });
  });

  test('stress makes the buggy test fail by itself, and loads an idle file once', async () => {
    const assertion = "if (balance !== 3) throw new Error('a deposit was lost');";
    writeFileSync(join(folder, 'stressed.test.js'), TESTS.replace('deposit(2))]);', `$& ${assertion}`));
    writeFileSync(
      join(folder, 'stressed-idle.test.js'),
      "require('fs').appendFileSync('loaded', 'once'); it('has nothing to try', () => {});",
    );
    const command = COMMANDS[runner].replace(/bank.*/, 'stressed.test.js stressed-idle.test.js');
    await shell(folder, `npx slice-agent stress --runs 2 -- ${command}`);
    // A plugin can leave files out only from vitest 3.1 on. `test/suites` has a later release.
    if (runner !== 'vitest') expect(readFileSync(join(folder, 'loaded'), 'utf8')).toBe('once');
    expect(readJson(folder, 'slice-stress/report.json').failures).toMatchObject([
      { test: 'loses an update', cause: 'order', output: 'Error: a deposit was lost' },
    ]);
  });

  test.runIf(runner !== 'mocha')('under the bare preload, says that it was not checked', async () => {
    const command = runner === 'jest' ? 'npx jest bank' : 'npx vitest run --globals bank';
    await shell(folder, command, { NODE_OPTIONS: '--require slice-agent', SLICE_REPORT: 'report.json' });
    expect(readJson(folder, 'report.json').limits).toContainEqual(expect.stringContaining(`tests that ${runner} ran`));
  });

  test.runIf(runner === 'jest')('still fails a test that returns a value', async () => {
    expect((await shell(folder, 'npx jest -c checked.json value')).output).toContain('can only return Promise');
  });

  test.runIf(runner === 'jest')('the Babel plugin and globs work on the oldest dependencies', async () => {
    const code =
      "require('@babel/core').transformSync('let n; () => log.push(n++)', { plugins: ['slice-agent/babel'] }).code";
    expect((await run(folder, ['-p', code])).stdout).toContain('__slice');
    const globs = `echo '{ "include": ["*.test.js"] }' > slice-agent.config.json; ${COMMANDS.jest}`;
    expect((await shell(folder, globs)).output).toContain('lost write');
  });
});

test.each([
  ['jest', '28.1.3', 29],
  ['vitest', '2.1.9', 3],
  ['mocha', '5.2.0', 6],
])('%s %s is refused', async (runner, version, oldest) => {
  const folder = project(FILES);
  install(folder, `${runner}@${version}`);
  const { output, code } = await shell(folder, COMMANDS[runner]);
  expect([code, output]).toEqual([
    1,
    expect.stringContaining(`slice-agent needs ${runner} ${oldest} or later, and this is ${runner} ${version}.`),
  ]);
});
