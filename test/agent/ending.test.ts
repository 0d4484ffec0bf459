import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT, project, runAgent, twoThreads } from '../support/agent';

const racing = (ending) =>
  twoThreads(
    `cells[0] = 1; while (Atomics.load(cells, 1) === 0); ${ending}`,
    'cells[0] = 2; Atomics.store(cells, 1, 1);',
  );

test.each([
  ['the end of the event loop', '', {}, 66],
  ['process.exit()', 'process.exit();', {}, 66],
  ['process.exit(3)', 'process.exit(3);', {}, 3],
  ['an exit listener that sets 0', 'process.on("exit", () => { process.exitCode = 0; });', {}, 66],
  ['an exit listener that exits', 'process.on("exit", () => process.exit(0));', {}, 66],
  ['an uncaught exception', 'throw new Error("boom");', {}, 1],
  ['an unhandled rejection', 'Promise.reject(new Error("boom"));', {}, 1],
  ['a chosen exit code', '', { SLICE_EXIT_CODE: '0' }, 0],
])('the report is written after %s', async (_, ending, env, expected) => {
  const { code, report, stderr } = await runAgent(project({ 'app.js': racing(ending) }), 'app.js', env);
  expect(code).toBe(expected);
  expect(report.findings).toMatchObject([{ kind: 'race', evidence: 'observed', k: 0, target: 'cells[0]' }]);
  expect(stderr.match(/Data race/g)).toHaveLength(1);
});

test('a clean run prints nothing, and still writes its report', async () => {
  const folder = project({ 'app.js': 'console.log(1);' });
  expect(await runAgent(folder, 'app.js', { SLICE_REPORT: 'out/%p.json' })).toMatchObject({
    stdout: '1\n',
    stderr: '',
    code: 0,
  });
  expect(readdirSync(join(folder, 'out'))).toEqual([expect.stringMatching(/^\d+\.json$/)]);
});

test.each([
  [{ SLICE_K: 'two' }, {}, 'SLICE_K must be a whole number or "inf", not "two"'],
  [{ SLICE_REPORT: 'out.txt' }, {}, 'SLICE_REPORT must be a file name that ends in'],
  [{}, { 'slice-agent.config.json': '{"memoryMb": 1}' }, '"memoryMb" must be'],
  [{}, { 'slice-agent.config.json': '{"exlude": []}' }, 'unknown key "exlude"; did you mean "exclude"?'],
  [{}, { 'slice-agent.config.json': '{\n"k": \n' }, 'is not valid JSON'],
])('a bad setting gets one line: %j %j', async (env, files, message) => {
  const { stdout, stderr, code } = await runAgent(project({ 'app.js': 'console.log(1);', ...files }), 'app.js', env);
  expect({ stdout, code }).toEqual({ stdout: '', code: 2 });
  expect(stderr.trimEnd().split('\n')).toEqual([expect.stringContaining(message)]);
});

const EXAMPLE = readFileSync(join(ROOT, 'examples/hidden-race.cjs'), 'utf8');

test("the README's example is a predicted race, told so that a person can act on it", async () => {
  const { stderr, report } = await runAgent(project({ 'app.js': EXAMPLE }), 'app.js');
  expect(report.findings).toMatchObject([
    {
      evidence: 'predicted',
      k: 1,
      target: 'limit[0]',
      accesses: [
        { op: 'write', thread: 'worker-1', line: 22, column: 3 },
        { op: 'read', thread: 'main' },
      ],
    },
  ]);
  for (const part of [
    'Data race on limit[0]',
    '> 22 |   limit[0] = 100;',
    'worker-1 was started at app.js:15:3',
    '1. main takes lock[0]',
    'All before worker-1 takes lock[0]',
  ]) {
    expect(stderr).toContain(part);
  }
  expect(stderr).not.toContain('\u001b');
});

test('k = 0 reports only what this run left unordered', async () => {
  expect((await runAgent(project({ 'app.js': EXAMPLE }), 'app.js', { SLICE_K: '0' })).report.findings).toEqual([]);
  expect((await runAgent(project({ 'app.js': racing('') }), 'app.js', { SLICE_K: '0' })).report.findings).toHaveLength(
    1,
  );
});
