import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { placesOf, project, readJson, run, runAgent, twoThreads } from '../support/agent';

const lostUpdate = (name) => `let ${name} = 0;
async function bump${name}() { const seen = ${name};
  await new Promise((resolve) => setTimeout(resolve, 1)); ${name} = seen + 1; }
bump${name}(); setTimeout(bump${name}, 60);
`;

test('a baseline fails only on new findings, and survives unrelated edits', async () => {
  const folder = project({ 'app.js': lostUpdate('old') });
  await runAgent(folder, 'app.js');
  copyFileSync(join(folder, 'report.json'), join(folder, 'known.json'));
  writeFileSync(
    join(folder, 'app.js'),
    `// A new comment.\nconst unrelated = [1][0];\n${lostUpdate('old').replaceAll('const seen', '  const seen')}`,
  );
  const edited = await runAgent(folder, 'app.js', { SLICE_BASELINE: 'known.json' });
  expect(edited).toMatchObject({
    code: 0,
    stderr: 'slice-agent: 0 new findings, and 1 in the baseline.\n',
    report: { findings: [{ known: true }] },
  });
  writeFileSync(join(folder, 'app.js'), lostUpdate('fresh') + lostUpdate('old'));
  const grown = await runAgent(folder, 'app.js', { SLICE_BASELINE: 'known.json' });
  expect([grown.code, grown.stderr.match(/violation on \w+/g)]).toEqual([66, ['violation on fresh']]);
  expect(await runAgent(folder, 'app.js', { SLICE_BASELINE: 'missing.json' })).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/^slice-agent: SLICE_BASELINE: .*no such file\n$/),
  });
});

test('a comment with a reason silences one site, which still orders what follows', async () => {
  const app = (comment) =>
    twoThreads(
      `while (cells[0] === 0); cells[1]; cells[2] = 1;`,
      `cells[1] = 1;\n${comment}\ncells[0] = 1;\ncells[2] = 2;`,
    ).replace('while (cells[0] === 0);', 'while (Atomics.load(cells, 0) === 0);');
  const silenced = await runAgent(
    project({ 'app.js': app('// slice-ignore: a flag that is only ever set') }),
    'app.js',
  );
  expect([placesOf(silenced.report), silenced.report.silenced]).toEqual([['app.js:3 app.js:7'], 1]);
  const unexplained = await runAgent(project({ 'app.js': app('// slice-ignore') }), 'app.js');
  expect(placesOf(unexplained.report)).toEqual(['app.js:3 app.js:6', 'app.js:3 app.js:7']);
  expect(unexplained.stderr).toContain('has no reason');
});

test.each([
  [{}, ['lib/b.js', 'src/a.js']],
  [{ include: ['src/**'] }, ['src/a.js']],
  [{ exclude: ['./src/*.js'] }, ['lib/b.js', 'node_modules/c/index.js']],
])('include and exclude: %j', async (config, files) => {
  const folder = project({
    'app.js': 'require("./src/a"); require("./lib/b"); require("c");',
    'src/a.js': lostUpdate('a'),
    'lib/b.js': lostUpdate('b'),
    'node_modules/c/index.js': lostUpdate('c'),
    'slice-agent.config.json': JSON.stringify(config),
  });
  expect((await runAgent(folder, 'app.js')).report.findings.map(({ accesses }) => accesses[0].file).sort()).toEqual(
    files,
  );
});

test.each(['report.json', 'report.sarif', 'report.html'])(
  'the processes of a run share %s, and the next run replaces it',
  async (name) => {
    const folder = project({
      'app.js': `const cluster = require('node:cluster');
      if (cluster.isPrimary) { cluster.fork(); require('node:child_process').fork(__dirname + '/child.js', { cwd: 'node_modules' }); require('./parent'); }
      else { require('./worker'); setTimeout(() => process.disconnect(), 200); }`,
      'parent.js': lostUpdate('ofParent'),
      'child.js': lostUpdate('ofChild'),
      'worker.js': lostUpdate('ofWorker'),
      'clean.js': '',
    });
    const targets = () => [...new Set(readFileSync(join(folder, name), 'utf8').match(/(?<="target": ?")\w+/g))].sort();
    await run(folder, ['--require', 'slice-agent', 'app.js'], { SLICE_REPORT: name });
    expect(targets()).toEqual(['ofChild', 'ofParent', 'ofWorker']);
    await run(folder, ['--require', 'slice-agent', 'clean.js'], { SLICE_REPORT: name });
    expect(targets()).toEqual([]);
  },
);

test('a forked process with an environment of its own fails the run, which is what its finding replays', async () => {
  const folder = project({
    'app.js': 'require("node:child_process").fork("child.js", { env: {} });',
    'child.js': lostUpdate('ofChild'),
  });
  const { code, report, stderr } = await runAgent(folder, 'app.js', { NODE_OPTIONS: '--no-warnings' });
  expect([code, report.complete, report.findings.map(({ target }) => target)]).toEqual([66, true, ['ofChild']]);
  expect(stderr).toMatch(/Replay: .* -- node --require slice-agent app\.js\n/);
  expect((await run(folder, ['--require', 'slice-agent', 'app.js'])).code).toBe(66);
});

test.each([
  [
    'is killed',
    'const child = fork("child.js"); child.on("message", () => child.kill("SIGKILL"));',
    'SIGKILL ended it',
  ],
  [
    'has no agent',
    'const child = fork("child.js", [], { execArgv: [], execPath: "/." + process.execPath }); child.on("message", () => child.disconnect());',
    'did not load the agent',
  ],
])('a forked process that %s is named as not checked', async (_, code, reason) => {
  const folder = project({
    'app.js': `const { fork } = require('node:child_process'); ${code}`,
    'child.js': 'process.on("message", () => {}).send(0);',
  });
  expect(await runAgent(folder, 'app.js')).toMatchObject({
    code: 0,
    report: { complete: false, limits: [expect.stringMatching(`child.js.*${reason}`)] },
  });
});

test('findings() answers in a plain run, and the api does nothing without the agent', async () => {
  const app = `const api = require('slice-agent/api'); ${lostUpdate('n')}
    api.never('a b'); api.mark('b');
    setTimeout(() => console.log(api.findings().map(({ target }) => target), api.atomic(() => 1), api.ignore(() => 2)), 200);`;
  const folder = project({ 'app.js': app });
  expect(await runAgent(folder, 'app.js')).toMatchObject({ stdout: "[ 'n' ] 1 2\n", code: 66 });
  expect(await run(folder, ['app.js'])).toMatchObject({ stdout: '[] 1 2\n', code: 0 });
});

test('a finding is kept when findings() is the first to need the monitor, however late that is', async () => {
  const app = `const api = require('slice-agent/api'); ${lostUpdate('n')}
    setTimeout(() => { while (process.uptime() < 0.3); api.findings(); setTimeout(() => {}, 700); }, 100);`;
  const folder = project({ 'app.js': app });
  // The second run has a warm cache, and so starts too quickly to bring the monitor's thread.
  for (let runs = 0; runs < 2; runs++) expect((await runAgent(folder, 'app.js')).code).toBe(66);
});

test('busy tests that never wait hide no finding of the tests around them, though the monitor changes threads', async () => {
  const folder = project({
    'a.test.js': `const test = require('node:test'), { setTimeout: sleep } = require('node:timers/promises'), state = { early: 0, late: 0, busy: 0 };
      const twice = (add) => Promise.all([add(), sleep(100).then(add)]).then(() => {});
      test('early', () => twice(async () => { state.early += await sleep(5, 1); }));
      for (let i = 0; i < 100; i++) test('busy', () => { for (let j = 0; j < 1200; j++) [j].forEach((step) => (state.busy = step)); });
      test('late', () => twice(async () => { state.late += await sleep(5, 1); }));`,
  });
  const { stdout } = await run(folder, ['--require', 'slice-agent/node-test', '--test', '--test-reporter=tap'], {
    SLICE_REPORT: 'report.json',
  });
  expect(stdout.match(/(?<=not ok \d+ - )\w+$/gm)).toEqual(['early', 'late']);
  expect(readJson(folder, 'report.json')).toMatchObject({
    complete: true,
    findings: [
      { target: 'state.early', count: 1 },
      { target: 'state.late', count: 1 },
    ],
  });
});
