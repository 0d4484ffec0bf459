import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT, project, run, runAgent } from '../support/agent';

const MOCHA = join(ROOT, 'node_modules/mocha/bin/mocha.js');
// The release that mocha itself loads, by way of find-up.
const P_LIMIT = JSON.stringify(join(ROOT, 'node_modules/p-locate/node_modules/p-limit/index.js'));
const ASK = `.then(() => import(${JSON.stringify(join(ROOT, 'dist/api.js'))})).then((api) => api.findings())`;
const adding = (guard, after = '') => `const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
let count = 0;
const add = () => ${guard}(async () => { const seen = count; await sleep(2); count = seen + 1; });
it('adds', () => Promise.all([add(), sleep(100).then(add)])${after});`;

test.each([
  ['required.cjs', `const pLimit = require(${P_LIMIT});`],
  ['imported.mjs', `import pLimit from ${P_LIMIT};`],
])(
  'a lock that mocha loaded before its hook is named beside a finding in %s, and seen with the preload',
  async (name, start) => {
    const folder = project({
      'package.json': '{}',
      [name]: `${start} const limit = pLimit(1); ${adding('limit')}`,
      [`asking-${name}`]: `${start} const limit = pLimit(1); ${adding('limit', ASK)}`,
      [`clean-${name}`]: `${start} it('does nothing', () => {});`,
    });
    const mocha = (...args) => run(folder, [MOCHA, '--require', join(ROOT, 'dist/mocha.js'), ...args]);
    expect((await mocha(name)).stderr).toContain('mocha loaded the package p-limit before its hook');
    expect((await mocha(`asking-${name}`)).stderr).toContain('mocha loaded the package p-limit before its hook');
    expect(await mocha(`clean-${name}`)).toMatchObject({ code: 0, stderr: '' });
    expect(await mocha('--node-option', 'require=slice-agent', name)).toMatchObject({ code: 0, stderr: '' });
  },
);

/** Each package tells whether it was instrumented, and the runner leaves its copies in a global. */
function installed(manifest, tests) {
  const packageNamed = (name, needs = {}) => ({
    [`node_modules/${name}/package.json`]: JSON.stringify(needs),
    [`node_modules/${name}/index.js`]: `exports.isChecked = eval('typeof _' + '$s') === 'object';`,
  });
  return project({
    'package.json': JSON.stringify({ devDependencies: { mocha: '*' }, ...manifest }),
    ...packageNamed('library', { dependencies: { common: '*' }, peerDependenciesMeta: { optional: {} } }),
    ...packageNamed('common'),
    ...packageNamed('plain'),
    ...packageNamed('optional'),
    'node_modules/mocha/package.json': JSON.stringify({ dependencies: { common: '*', plain: '*', optional: '*' } }),
    'node_modules/mocha/bin.js': `require('./lib/run.js');`,
    'node_modules/mocha/lib/run.js': `globalThis.helpers = ['common', 'plain', 'optional'].map((name) => require(name));
      queueMicrotask(() => require('../../../tests.js'));`,
    'tests.js': tests,
  });
}

const runIn = (folder) => runAgent(folder, 'node_modules/mocha/bin.js');
const WHICH_ARE_CHECKED = 'console.log(helpers.map((helper) => helper.isChecked).join());';

test.each([
  ['only what the project needs too', { dependencies: { library: '*' } }, 'true,false,true'],
  ['all, where a workspace might need them', { workspaces: ['packages/*'] }, 'true,true,true'],
])("of mocha's packages, the preload instruments %s", async (_, manifest, expected) => {
  const { stdout, report } = await runIn(installed(manifest, WHICH_ARE_CHECKED));
  expect([stdout, report.limits]).toEqual([`${expected}\n`, []]);
});

test("of mocha's packages, the preload instruments those that a glob selects", async () => {
  const folder = installed({}, WHICH_ARE_CHECKED);
  writeFileSync(join(folder, 'slice-agent.config.json'), '{ "exclude": ["!node_modules/plain"] }');
  expect((await runIn(folder)).stdout).toBe('false,true,false\n');
});

test.each([
  ['that a source names, though it is not declared', `require.main.require('plain');`, 'false,true,false'],
  ['of a project that is too large to read', `// ${'-'.repeat(4_000_000)}`, 'true,true,true'],
])("of mocha's packages, the preload instruments those %s", async (_, source, expected) => {
  const folder = installed({}, WHICH_ARE_CHECKED);
  writeFileSync(join(folder, 'other.js'), source);
  expect((await runIn(folder)).stdout).toBe(`${expected}\n`);
});

test.each(['require', 'require.main.require'])(
  "a program that gets at one of mocha's packages by %s and a computed name shares it, and is told",
  async (load) => {
    const { stdout, report } = await runIn(installed({}, `console.log(${load}('pla' + 'in') === helpers[1]);`));
    expect(stdout).toBe('true\n');
    expect(report.limits).toEqual([expect.stringContaining('The package plain ran without being checked')]);
  },
);
