import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { NODE, project, run, runAgent } from '../support/agent';

const IS_NODE_20 = execFileSync(NODE, ['--version'], { encoding: 'utf8' }).startsWith('v20.');

test('compiled code from a run without the agent is accepted, however the program gets to it', async () => {
  const use = `new vm.Script('1 + 2', { cachedData: require('node:fs').readFileSync('code.bin') }).cachedDataRejected`;
  const inThread = `const vm = require('vm'); require('fs').writeSync(1, ${use} + '\\n');`;
  const programs = {
    'required.js': `require('node:http'); const vm = require('vm'); console.log(${use});`,
    'late.js': `setTimeout(() => { const vm = require('node:vm'); console.log(${use}); }, 700);`,
    'built-in.js': `const vm = process.getBuiltinModule('node:vm'); console.log(${use});`,
    'imported.js': `import('node:vm').then((vm) => console.log(${use}));`,
    'worker.js': `new (require('node:worker_threads').Worker)('./in-thread.js');`,
    'hooks.js': `require('node:module').register('./in-thread.js', require('node:url').pathToFileURL(__filename));`,
  };
  const folder = project({
    ...programs,
    'in-thread.js': inThread,
    'make.js': `require('fs').writeFileSync('code.bin', new (require('vm').Script)('1 + 1').createCachedData());`,
    'early.js': `globalThis.vm = require('vm');`,
    'after-early.js': `console.log(${use});`,
  });
  await run(folder, ['make.js']);
  for (const name of Object.keys(programs)) expect((await runAgent(folder, name)).stdout, name).toBe('false\n');
  const { stdout } = await run(folder, ['-r', './early.js', '-r', 'slice-agent', 'after-early.js']);
  expect(stdout).toBe('false\n');
  await run(folder, ['--snapshot-blob=early.blob', '--build-snapshot', 'early.js']);
  const fromSnapshot = await runAgent(folder, 'after-early.js', { NODE_OPTIONS: '--snapshot-blob=early.blob' });
  expect(fromSnapshot.stdout).toBe('false\n');
});

test.runIf(IS_NODE_20)('the compiler waits longer, until the program loads vm or has run long', async () => {
  const hot = 'new Array(25_000).fill(0).forEach(function lukewarm(a) { return a + 1; });';
  const folder = project({
    'waits.js': `new Function(${JSON.stringify(hot)})();`,
    'usual.js': `require('vm'); require('./waits.js');`,
    'busy.js': `const items = Array.from({ length: 1000 }, () => ({ count: 0 })); (function turn() {
      for (const item of items) item.count++;
      if (items[0].count < 500) setImmediate(turn); else require('./waits.js');
    })();`,
    'long.js': `let turns = 0; (function turn() { if (++turns < 6000) setImmediate(turn); else require('./waits.js'); })();`,
  });
  const optimises = async (name) =>
    /marking .*lukewarm/.test((await run(folder, ['--trace-opt', '-r', 'slice-agent', name])).stdout);
  expect(await optimises('waits.js')).toBe(false);
  expect(await optimises('usual.js')).toBe(true);
  expect(await optimises('busy.js')).toBe(true);
  expect(await optimises('long.js')).toBe(true);
});

test("the engine's flags are as they were after Babel and the monitor have worked, so compiled code is accepted", async () => {
  const folder = project({
    'app.js': `const { Script } = require('node:vm'), { cachedDataVersionTag } = require('node:v8');
    if (process.argv[2]) require('node:v8').setFlagsFromString(process.argv[2]);
    const [tag, cachedData] = [cachedDataVersionTag(), new Script('1 + 1').createCachedData()];
    require('./late.js');
    if (globalThis.__slice) require('slice-agent/api').findings();
    console.log(tag, tag === cachedDataVersionTag(), new Script('1 + 2', { cachedData }).cachedDataRejected);`,
    'late.js': '',
  });
  const ownFlag = '--baseline-batch-compilation-threshold=1000';
  for (const [i, command] of [
    ['app.js'],
    [ownFlag, 'app.js'],
    ['app.js', ownFlag],
    ['--abort-on-contradictory-flags', 'app.js'],
  ].entries()) {
    const { stdout } = await run(folder, command);
    const cold = { SLICE_CACHE_DIR: join(folder, `cache-${i}`) };
    expect(stdout).toMatch(/ true false\n$/);
    expect(await runAgent(folder, command, cold)).toMatchObject({ stdout, stderr: '' });
  }
});

test("a warning from one of Node's modules still shows who required it", async () => {
  const folder = project({ 'app.js': `require('sys');` });
  expect((await runAgent(folder, ['--trace-warnings', 'app.js'])).stderr).toContain('app.js:1');
});
