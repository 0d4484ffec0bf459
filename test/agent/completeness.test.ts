import { expect, test } from 'vitest';
import { BANK, placesOf, project, runAgent } from '../support/agent';

const SMALL = { SLICE_MEMORY_MB: '16' };
const FILLER = `async function fill() { for (let i = 0; i < 12000; i++) { await new Promise(setImmediate); ({ n: i }).n++; } }`;
const DEPOSIT = BANK.replace(/^deposit\(1\).*/m, FILLER);

test('a long run that forgets nothing of use is complete', async () => {
  const app = `${DEPOSIT}deposit(1); fill();`;
  expect((await runAgent(project({ 'app.js': app }), 'app.js', SMALL)).report.limits).toEqual([]);
});

test('a window that is forgotten before its rival comes is named', async () => {
  const app = `${DEPOSIT}deposit(1); fill().then(() => { balance = 5; });`;
  expect((await runAgent(project({ 'app.js': app }), 'app.js', SMALL)).report.limits).toEqual([
    expect.stringMatching(/compare balance at app.js:9 with balance at app.js:6.*Raise SLICE_MEMORY_MB/),
  ]);
});

const BUSY = 'for (const item of Array.from({ length: 110000 }, () => ({ seen: 0 }))) item.seen++;';

test('a busy last turn hides no other site, and is named', async () => {
  const app = `${DEPOSIT}deposit(1); setTimeout(() => { ${BUSY} balance += 10; }, 120);`;
  const { report } = await runAgent(project({ 'app.js': app }), 'app.js');
  expect(placesOf(report)).toEqual(['app.js:4 app.js:6 app.js:9']);
  expect(report.limits).toEqual([expect.stringContaining('such as item.seen at app.js:9')]);
});

test('a busy turn that Node orders with every other is complete', async () => {
  const app = `${DEPOSIT}deposit(1).then(() => sleep(1)).then(() => { ${BUSY} }).then(() => deposit(2));`;
  expect((await runAgent(project({ 'app.js': app }), 'app.js')).report).toMatchObject({ findings: [], limits: [] });
});

test("a dependency's busy turn costs a limit only where it could hide a lock", async () => {
  const work = `exports.work = () => { ${BUSY} };`;
  const limitsWith = async (rest) => {
    const app = `${DEPOSIT}const { work } = require('heavy'); deposit(1); setTimeout(work, 40); ${rest}`;
    const { report } = await runAgent(project({ 'app.js': app, 'node_modules/heavy/index.js': work }), 'app.js');
    expect(report.findings).toEqual([]);
    return report.limits;
  };
  expect(await limitsWith('')).toEqual([]);
  expect(await limitsWith('setTimeout(deposit, 300, 2);')).toEqual([
    expect.stringMatching(/can overtake balance at app.js:6 .* node_modules\/heavy\/index.js:1/),
  ]);
});

test.each([
  ['again and again', '[defaults, defaults, defaults, balances]'],
  ['in turn with a map', '[...Array(250000).fill([defaults, new Map()]).flat(), balances]'],
])('a call that meets a method of the same name %s still records a map', async (_, sources) => {
  const app = `const { setTimeout: sleep } = require('node:timers/promises');
const [defaults, balances] = [{ get: () => 0 }, new Map([['a', 0]])];
const sources = ${sources};
async function deposit(amount) {
  let balance;
  for (const source of sources) balance = source.get('a');
  await sleep(2);
  balances.set('a', balance + amount);
}
deposit(1); setTimeout(deposit, 900, 2);`;
  const { report } = await runAgent(project({ 'app.js': app }), 'app.js');
  expect(report.findings.map(({ harm }) => harm)).toEqual(['lost-write']);
});

test('a method that is first swapped in the middle of a turn is recorded from then on', async () => {
  const app = `const { setTimeout: sleep } = require('node:timers/promises');
const source = new (class { get() { return 0; } })();
function install(name, value) { source[name] = () => value; }
async function deposit(amount) {
  let balance;
  for (let i = 0; i < 3; i++) {
    if (i === 2 && amount === 1) install('get', 10);
    balance = source.get();
  }
  await sleep(2);
  install('get', balance + amount);
}
deposit(1); setTimeout(deposit, 120, 2);`;
  const { report } = await runAgent(project({ 'app.js': app }), 'app.js');
  expect(report.findings.map(({ harm }) => harm)).toEqual(['lost-write']);
});
