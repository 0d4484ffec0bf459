// The tests that five npm packages ship, by CPU time: most of their wall time is spent waiting for timers.
import { execFileSync } from 'node:child_process';
import { copyFileSync, mkdirSync, mkdtempSync, readFileSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  AGENT,
  SCRATCH,
  checked,
  geometricMean,
  heading,
  measure,
  plain,
  program,
  row,
  seconds,
  sideBySide,
  times,
} from './measure.mjs';

const COMMANDS = {
  'node:test': (files) => `node \${AGENT:+--require "$AGENT/dist/node-test.js"} --test ${files}`,
  mocha: (files) => `node \${AGENT:+--require "$AGENT"} node_modules/mocha/bin/_mocha --exit --timeout 10000 ${files}`,
  scripts: (files) => `for each in ${files}; do node \${AGENT:+--require "$AGENT"} "$each"; done`,
};
const SUITES = [
  [
    'fastify@5.6.1',
    COMMANDS['node:test']('test/{async-await,close,hooks,hooks-async,inject,plugin.1,stream.1}.test.js'),
    '@sinonjs/fake-timers@11 JSONStream@1 fast-json-body@1 fastify-plugin@5 flush-write-stream@2 proxyquire@2 split2@4 undici@7',
  ],
  ['avvio@10.0.0', COMMANDS['node:test']('test/{after,await,close,plugin}*.test.js'), ''],
  [
    'bottleneck@2.19.5',
    COMMANDS.mocha('test/{batcher,general,group,priority,promises,retries,states,stop}.js'),
    'mocha@10',
  ],
  ['nedb@1.8.0', COMMANDS.mocha('test/{cursor,db,executor,indexes,model}.test.js'), 'chai@3 mocha@10 sinon@1'],
  [
    'thread-stream@3.1.0',
    COMMANDS.scripts('test/{base,end,event,post-message,string-limit,thread-management}.test.js'),
    'desm@1 sonic-boom@4 tap@16 why-is-node-running@2',
  ],
];
const TICKS_PER_SECOND = 100;

/** Of all the descendants that have ended. It needs Linux. */
function cpuOfChildren() {
  const [user, system] = readFileSync('/proc/self/stat', 'utf8').split(') ').at(-1).split(' ').slice(13, 15);
  return (Number(user) + Number(system)) / TICKS_PER_SECOND;
}

function unpack(name, needs) {
  const cwd = mkdtempSync(join(SCRATCH, 'suite-'));
  const npm = (...args) => execFileSync('npm', [...args, '--ignore-scripts', '--silent'], { cwd, encoding: 'utf8' });
  execFileSync('tar', ['-xf', npm('pack', name).trim(), '--strip-components=1'], { cwd });
  const manifest = { ...JSON.parse(readFileSync(join(cwd, 'package.json'), 'utf8')), devDependencies: {} };
  writeFileSync(join(cwd, 'package.json'), JSON.stringify(manifest));
  npm('install', '--legacy-peer-deps', ...needs.split(' ').filter(Boolean));
  return cwd;
}

/** Some of these tests look at the clock, so one that fails does not fail the benchmark. */
async function run(command, cwd, agent) {
  rmSync(join(cwd, 'reports'), { recursive: true, force: true });
  mkdirSync(join(cwd, 'reports'));
  const before = cpuOfChildren();
  const env = { AGENT: agent, SLICE_CACHE_DIR: join(cwd, 'cache'), SLICE_REPORT: join(cwd, 'reports', '%p.json') };
  await measure(['bash', '-c', command], { cwd, env, mayFail: true });
  return { seconds: cpuOfChildren() - before };
}

function wasComplete(cwd) {
  const files = readdirSync(join(cwd, 'reports'));
  const isComplete = (file) => JSON.parse(readFileSync(join(cwd, 'reports', file), 'utf8')).complete;
  return files.length > 0 && files.every(isComplete);
}

/** Loads each of nedb's test files `scale` times over. */
export function repeatedRealSuite() {
  const [name, , needs] = SUITES.find(([each]) => each.startsWith('nedb'));
  const cwd = unpack(name, needs);
  copyFileSync(program('again.cjs'), join(cwd, 'again.cjs'));
  return async (withAgent, scale = 1) => {
    const command = (withAgent ? checked : plain)(
      'node_modules/mocha/bin/_mocha',
      '--exit',
      '-t',
      '10000',
      'again.cjs',
    );
    const result = await measure(command, { cwd, env: { SCALE: scale }, mayFail: true });
    if (!/ passing/.test(result.stdout) || /^slice-agent: /m.test(result.stderr))
      throw new Error(`${name} was not checked in full:\n${result.stderr}`);
    return result;
  };
}

export async function suites() {
  heading('Suite', 'CPU without', 'Warm cache', 'Cold cache');
  const ratios = [];
  for (const [name, command, needs] of SUITES) {
    const cwd = unpack(name, needs);
    const withAgent = async (isCold) => {
      if (isCold) rmSync(join(cwd, 'cache'), { recursive: true, force: true });
      const result = await run(command, cwd, AGENT);
      if (!wasComplete(cwd)) throw new Error(`${name} was not checked in full`);
      return result;
    };
    const [bare, cold, warm] = await sideBySide([
      () => run(command, cwd, ''),
      () => withAgent(true),
      () => withAgent(false),
    ]);
    ratios.push([warm.seconds / bare.seconds, cold.seconds / bare.seconds]);
    row(name, seconds(bare), ...ratios.at(-1).map(times));
  }
  row('geometric mean', '', ...[0, 1].map((i) => times(geometricMean(ratios.map((pair) => pair[i])))));
}
