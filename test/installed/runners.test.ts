// The example projects, installed from the packed package. These need the npm registry, so `npm test` leaves them to CI.
import { cpSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { beforeAll, describe, expect, inject, test } from 'vitest';
import { ROOT, project, readJson, run } from '../support/agent';
import { npm } from '../support/npm';

const tarball = inject('tarball');

/** The same tests for each runner. Their names say how they must end. */
const hardCases = (header, concurrently) => `${header}
import { Worker } from 'node:worker_threads';
import { setTimeout as sleep } from 'node:timers/promises';
import { findings } from 'slice-agent/api';
import { take, takeCarelessly } from './stock';
const twice = (action, item = { count: 5 }) => Promise.all([action(item), sleep(100).then(() => action(item))]);
const shared = { count: 9 };
function race(cells, isOrdered) {
  const job = () => { require('node:worker_threads').workerData.fill(1); };
  if (isOrdered) cells.fill(2);
  const worker = new Worker('(' + job + ')()', { eval: true, workerData: cells });
  if (!isOrdered) cells[Atomics.load(cells, 1) & 0] = 2;
  return new Promise((resolve) => worker.on('exit', resolve));
}
test('fails: the same bug as in another file', async () => { await twice(takeCarelessly); });
test('fails: the same bug again', async () => { await twice(takeCarelessly); });
test('fails: a race with a worker', async () => { await race(new Int32Array(new SharedArrayBuffer(8)), false); });
test('passes: a worker that is ordered', async () => { await race(new Int32Array(new SharedArrayBuffer(8)), true); });
test('passes: it asserts that the bug is there', async () => {
  await twice(takeCarelessly);
  if (findings().map(({ kind }) => kind).join() !== 'atomicity') throw new Error('no finding');
});
test('passes: it leaves a write behind', () => { setTimeout(() => { shared.count = 0; }, 60); });
test('passes: it is not blamed for that write', async () => { await takeCarelessly(shared); await sleep(150); });
${concurrently(
  [
    ['passes: beside a buggy test', 'await twice(take); await sleep(200);'],
    ['fails: among others', 'await twice(takeCarelessly); await sleep(400);'],
    ['passes: one take of a shared item', 'await takeCarelessly(shared); await sleep(300);'],
    ['passes: another take of that item', 'await sleep(100); await takeCarelessly(shared);'],
  ].map(([name, body]) => `('${name}', async () => { ${body} });`),
)}`;

const features = (header, tool) => `${header}
import { take } from './stock';
${tool}.mock('./stock', () => ({ take: () => 'mocked' }));
test('passes: a mock', () => { expect(take({ count: 1 })).toBe('mocked'); });
test('passes: fake timers', async () => {
  ${tool}.useFakeTimers();
  const waiting = new Promise((resolve) => setTimeout(resolve, 60_000));
  await ${tool}.advanceTimersByTimeAsync(60_000);
  await waiting;
  ${tool}.useRealTimers();
});
test('passes: snapshots', () => {
  const box = { inner: { list: [1] } };
  expect(box.inner.list.concat(2)).toMatchSnapshot(); expect(box.inner.list[0]).toMatchInlineSnapshot();
});`;

const together = (tests) => tests.map((text) => `test.concurrent${text}`).join('\n');
const fromJson = ({ stdout }) =>
  JSON.parse(stdout.slice(stdout.indexOf('{"'), stdout.lastIndexOf('}') + 1))
    .testResults.flatMap(({ assertionResults }) => assertionResults)
    .map(({ title, status, failureMessages }) => ({
      title,
      hasFailed: status === 'failed',
      message: failureMessages.join(),
    }));
const fromTap = ({ stdout }) =>
  stdout
    .split(/^\s*# Subtest: /m)
    .slice(1)
    .map((text) => ({ title: text.split('\n')[0], hasFailed: /^\s*not ok/.test(text.split('\n')[1]), message: text }))
    .filter(({ title }) => !/\.ts$|^together$/.test(title));

const fromMocha = ({ stdout }) =>
  JSON.parse(stdout).tests.map(({ title, err }) => ({ title, hasFailed: 'message' in err, message: err.message }));

const VITEST = ['node_modules/vitest/vitest.mjs', 'run', '--reporter=json', '--update'];
const JEST = ['node_modules/jest/bin/jest.js', '--json', '--ci=false'];
const JEST_GLOBALS = "import { expect, jest, test } from '@jest/globals';";
const config = (extra) => ['--config', JSON.stringify({ setupFilesAfterEnv: ['slice-agent/jest'], ...extra })];
const RUNNERS = {
  vitest: {
    files: {
      'hard.test.ts': hardCases("import { test } from 'vitest';", together),
      'features.test.ts': features("import { expect, test, vi } from 'vitest';", 'vi'),
      'dependency.test.ts': `import { expect, inject, test } from 'vitest'; import { isInstrumented } from 'dependency';
        test('passes: an ES module in node_modules is checked too', () => expect(isInstrumented()).toBe(true));`,
      'polls.test.ts': `import { expect, test, vi } from 'vitest'; import { takeCarelessly } from './stock';
        const polls = { waitFor: (spy) => vi.waitFor(() => expect(spy).toBeCalled()), waitUntil: (spy) => vi.waitUntil(() => spy.mock.calls.length), poll: (spy) => expect.poll(() => spy).toBeCalled() };
        test.each(Object.keys(polls))('passes: %s orders what follows it', async (name) => {
          const [item, spy] = [{ count: 5 }, vi.fn()];
          takeCarelessly(item).then(spy); await polls[name](spy); await takeCarelessly(item);
        });`,
      'node_modules/dependency/package.json': '{ "name": "dependency", "type": "module", "exports": "./index.js" }',
      'node_modules/dependency/index.js':
        'export const isInstrumented = () => eval("typeof _" + "$sbase") === "number";',
    },
    read: fromJson,
    modes: {
      forks: [...VITEST, '--pool=forks'],
      'threads, with coverage': [...VITEST, '--pool=threads', '--coverage', '--coverage.reporter=none'],
    },
  },
  jest: {
    files: { 'hard.test.ts': hardCases(JEST_GLOBALS, together), 'features.test.ts': features(JEST_GLOBALS, 'jest') },
    read: fromJson,
    modes: {
      'babel-jest, with coverage': [...JEST, '--maxWorkers=2', '--no-cache', '--coverage', '--coverageReporters=none'],
      'ts-jest': [...JEST, '--runInBand', ...config({ transform: { '\\.ts$': ['ts-jest', { diagnostics: false }] } })],
      'ES modules': [
        '--experimental-vm-modules',
        ...JEST,
        'stock',
        ...config({
          extensionsToTreatAsEsm: ['.ts'],
          transform: { '\\.ts$': ['babel-jest', { babelrc: false, presets: ['@babel/preset-typescript'] }] },
        }),
      ],
    },
  },
  mocha: {
    files: {
      'hard.test.ts': hardCases("import { it as test } from 'mocha';", (tests) =>
        tests.map((text) => `test${text}`).join('\n'),
      ),
    },
    read: fromMocha,
    modes: {
      tsx: [
        'node_modules/mocha/bin/mocha.js',
        '-r',
        'slice-agent/mocha',
        '-r',
        'tsx',
        '-R',
        'json',
        'stock.test.ts',
        'hard.test.ts',
      ],
    },
  },
  'node-test': {
    files: {
      'hard.test.ts': hardCases(
        "import { describe, test } from 'node:test';",
        (tests) =>
          `describe('together', { concurrency: true }, () => { ${tests.map((text) => `test${text}`).join('\n')} });`,
      ),
    },
    read: fromTap,
    modes: {
      tsx: [
        '--require',
        'slice-agent/node-test',
        '--import',
        'tsx',
        '--test',
        '--test-reporter=tap',
        'stock.test.ts',
        'hard.test.ts',
      ],
    },
  },
};

describe.each(Object.entries(RUNNERS))('%s', (name, { files, read, modes }) => {
  const folder = project();
  beforeAll(() => {
    rmSync(join(folder, 'node_modules'), { recursive: true });
    cpSync(join(ROOT, 'examples', name), folder, { recursive: true });
    npm(folder, 'install', '--save-dev', tarball);
  });

  test.each(Object.entries(modes))(
    '%s: only the buggy tests fail, at the right line, into one report',
    async (mode, args) => {
      for (const [file, text] of Object.entries(files)) {
        mkdirSync(dirname(join(folder, file)), { recursive: true });
        writeFileSync(join(folder, file), text);
      }
      const result = await run(folder, args, { SLICE_REPORT: 'report.json' });
      const results = read(result);
      const buggy = results.filter(({ title }) => /^fails|^two careless/.test(title));
      expect(
        results.filter(({ hasFailed }) => hasFailed).map(({ title }) => title),
        result.stderr.slice(-1500),
      ).toEqual(buggy.map(({ title }) => title));
      expect(results.length).toBeGreaterThanOrEqual(mode === 'ES modules' ? 3 : 14);
      for (const { title, message } of buggy)
        expect(message).toMatch(
          title.includes('worker')
            ? /Data race on [^]*hard\.test\.ts:12:/
            : /Atomicity violation on item\.count[^]*stock\.ts:8:/,
        );

      const { findings, limits } = readJson(folder, 'report.json');
      expect(limits).toEqual([]);
      expect(
        [
          ...new Set(findings.flatMap(({ tests }) => tests.map((failed) => failed.name.replace('together > ', '')))),
        ].sort(),
      ).toEqual(buggy.map(({ title }) => title).sort());
      expect(JSON.stringify(findings.map(({ accesses }) => accesses))).not.toContain('node_modules');
      if (files['features.test.ts'] && mode !== 'ES modules')
        expect(readFileSync(join(folder, 'features.test.ts'), 'utf8')).toContain('toMatchInlineSnapshot(`1`)');
    },
  );

  test.runIf(name === 'vitest')(
    'a project written in place is checked, and one with a file of its own is named',
    async () => {
      mkdirSync(join(folder, 'apart'));
      writeFileSync(join(folder, 'apart/vitest.config.mjs'), 'export default { test: { name: "apart" } };');
      writeFileSync(
        join(folder, 'projects.mjs'),
        `import sliceAgent from 'slice-agent/vitest';
      export default { plugins: [sliceAgent()], test: { projects: [{ test: { name: 'inline', include: ['stock.test.ts'] } }, './apart'] } };`,
      );
      writeFileSync(
        join(folder, 'apart/a.test.js'),
        'import { expect, inject, test } from "vitest"; test("passes", () => expect(1).toBe(1));',
      );
      const result = await run(folder, [...VITEST, '--config', 'projects.mjs']);
      rmSync(join(folder, 'apart'), { recursive: true });
      expect(read(result).filter(({ hasFailed }) => hasFailed)).toHaveLength(1);
      expect(result.stderr.match(/the project \w+ is not checked/g)).toEqual(['the project apart is not checked']);
    },
  );

  test.runIf(name === 'vitest')("V8's coverage counts the same lines, branches and functions", async () => {
    writeFileSync(join(folder, 'plain.mjs'), 'export default {};');
    const measure = async (...options) => {
      await run(folder, [
        ...VITEST,
        'stock',
        '--coverage',
        '--coverage.reportOnFailure',
        '--coverage.reporter=json-summary',
        ...options,
      ]);
      const { lines, branches, functions } = readJson(folder, 'coverage/coverage-summary.json').total;
      return { lines, branches, functions };
    };
    expect(await measure()).toEqual(await measure('--config', 'plain.mjs'));
  });

  test("the command in a test's failure replays it, and the test's own assertion fails", async () => {
    const { stdout, stderr } = await run(
      folder,
      ['-c', ['node-test', 'mocha'].includes(name) ? 'npm test' : 'npm test -- stock'],
      { NO_COLOR: '1' },
      'bash',
    );
    const replayed = await run(folder, ['-c', /Replay: (.*)/.exec(stdout + stderr)[1]], { NO_COLOR: '1' }, 'bash');
    expect(replayed).toMatchObject({ code: 66, stderr: expect.stringContaining('Confirmed') });
    expect(replayed.stdout + replayed.stderr).toMatch(/expected 4 to be 3|Received: 4|4 == 3/);
  });
});

test('every entry loads by require and by import, and has types', async () => {
  const folder = project({ 'package.json': '{}' });
  rmSync(join(folder, 'node_modules'), { recursive: true });
  npm(folder, 'install', tarball);
  for (const entry of ['', '/api', '/babel', '/monitor', '/vitest', '/jest', '/node-test', '/mocha']) {
    const { code, stderr } = await run(folder, [
      '-e',
      `require('slice-agent${entry}'); import('slice-agent${entry}');`,
    ]);
    expect([entry, code, stderr]).toEqual([entry, 0, '']);
  }
  writeFileSync(
    join(folder, 'use.mts'),
    `import { atomic, findings } from 'slice-agent/api';
    import { check, parseTrace, race } from 'slice-agent/monitor';
    import sliceAgent from 'slice-agent/vitest';
    const count: number = atomic(() => findings().length + check(parseTrace(''), race()).findings.length);
    export const name: string = sliceAgent().name + count;`,
  );
  const { stdout } = await run(folder, [
    join(ROOT, 'node_modules/typescript/bin/tsc'),
    '--noEmit',
    '--strict',
    '--module',
    'nodenext',
    'use.mts',
  ]);
  expect(stdout).toBe('');
});
