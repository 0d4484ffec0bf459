import ts from 'typescript';
import { expect, test } from 'vitest';
import { project, runAgent } from '../support/agent';
import { fixturesIn, touches } from '../support/fixtures';

test.each([...fixturesIn('workers'), ...fixturesIn('tasks')])('$name', async (fixture) => {
  const { stdout, stderr, code, report } = await runAgent(fixture.lay(), fixture.app);
  expect(stdout).toBe('passed\n');
  // One run cannot tell the bugs that only stress finds from harmless reorderings.
  if (fixture.verdict === 'clean' || fixture.verdict === 'stress') {
    expect({ stderr, code }).toEqual({ stderr: '', code: 0 });
    expect(report).toMatchObject({ version: 1, complete: true, limits: [], findings: [] });
    return;
  }
  expect(code).toBe(66);
  expect(report.findings).not.toHaveLength(0);
  for (const finding of report.findings)
    expect([finding.kind, touches(finding, fixture)], stderr).toEqual([fixture.verdict, true]);
});

const BOOKKEEPING =
  'books.count++; books.log.push("task"); books.byKind.set("task", (books.byKind.get("task") ?? 0) + 1); console.error(books.count);';

test.each(fixturesIn('tasks').filter(({ verdict }) => verdict !== 'clean' && verdict !== 'stress'))(
  'a counter and a log do not hide $name',
  async (fixture) => {
    const source = `var books = { count: 0, log: [], byKind: new Map() }; ${fixture.source.replaceAll('/* task */', BOOKKEEPING)}`;
    const { report } = await runAgent(fixture.lay(source), fixture.app);
    expect(report.findings.map((finding) => touches(finding, fixture))).toEqual([true]);
  },
);

test.each([
  ['generators', ts.ScriptTarget.ES2015],
  ['a state machine', ts.ScriptTarget.ES5],
])('async code compiled to %s is followed', async (_, target) => {
  const source = `const { io } = require('./kit.cjs');
    let connection;
    async function connect() {
      if (!connection) {
        const opened = await io(5);
        connection = { opened };
      }
    }
    connect();
    io(150).then(connect);`;
  const { outputText } = ts.transpileModule(source, {
    fileName: 'app.ts',
    compilerOptions: { target, inlineSourceMap: true, ignoreDeprecations: '6.0' },
  });
  const { report } = await runAgent(
    fixturesIn('tasks')
      .find(({ app }) => app === 'app.cjs')
      .lay(outputText),
    'app.cjs',
  );
  expect(report.findings).toMatchObject([
    { kind: 'atomicity', accesses: [{ file: 'app.ts', line: 4 }, { line: 4 }, { line: 6 }] },
  ]);
});

test.each([
  ['is put back in the same turn hides nothing', 'pass()', 'pass()', 1],
  ['stays up across the wait keeps others out', 'pass(); if (!enter()) return', 'leave()', 0],
])("a dependency's flag that %s", async (_, before, after, count) => {
  const guard = `const state = {}; exports.enter = () => !state.isInside && (state.isInside = true); exports.leave = () => { state.isInside = false; };
    exports.pass = () => { for (let i = 0; i < 20; i++) if (exports.enter()) exports.leave(); };`;
  const app = `const { enter, leave, pass } = require('guard'); let total = 0;
    async function add() { ${before}; const seen = total; await new Promise((resolve) => setTimeout(resolve, 5)); total = seen + 1; ${after}; }
    setTimeout(() => { pass(); setTimeout(add, 1); setTimeout(add, 100); });`;
  expect(
    (await runAgent(project({ 'app.js': app, 'node_modules/guard/index.js': guard }), 'app.js')).report.findings,
  ).toHaveLength(count);
});

test.each([
  ['printing what it wrote', 'state.user = id; await io(); console.log(state.user);', ['write-use']],
  [
    'printing a part of what may be gone',
    'if (id === 2) state.socket = null; if (state.socket) { await io(); console.log(state.socket.port); }',
    ['check-use'],
  ],
  [
    'printing what was only replaced',
    'if (id === 2) state.socket = { port: 2 }; else if (state.socket) { await io(); console.log(state.socket.port); }',
    [],
  ],
  [
    'printing what may be gone',
    'if (id === 2) state.socket = null; if (state.socket) { await io(); console.log(state.socket); }',
    [],
  ],
  ['printing the latest time', 'state.user = Date.now(); await io(); console.log(state.user);', []],
  ['printing a gauge', 'state.total++; await io(); console.log(state.total); state.total--;', []],
  [
    'an update with a report in between',
    'const seen = state.total; await io(); report(); state.total = seen + 1;',
    ['second-opening'],
  ],
  [
    'a value that one callback leaves for the next',
    'let seen; await io().then(() => { seen = state.total; return io(); }).then(() => { state.total = seen + 1; });',
    ['second-opening'],
  ],
  [
    'a value that a callback leaves for its maker',
    'let seen; [state].forEach((each) => { seen = each.total; }); await io(); state.total = seen + 1;',
    ['second-opening'],
  ],
  [
    'a value that a callback leaves and uses at once',
    'let seen; await io().then(() => { seen = state.total; }).then(() => { state.total = seen + 1; });',
    [],
  ],
  [
    'Object.assign of a stale value',
    'const total = state.total + 1; await io(); Object.assign(state, { user: id, total });',
    ['second-opening'],
  ],
  ['Object.assign of another property', 'const user = state.total; await io(); Object.assign(state, { user });', []],
])('the windows of %s', async (_, body, windows) => {
  const app = `const state = { total: 0, user: 0, socket: { port: 1 } }, io = () => require('node:fs/promises').stat('.');
    function report() { console.log(state.total > 0 ? state.total : 'none'); }
    async function handle(id) { ${body} }
    handle(1); setTimeout(handle, 200, 2);`;
  expect((await runAgent(project({ 'app.js': app }), 'app.js')).report.findings.map(({ window }) => window)).toEqual(
    windows,
  );
});

test.each([
  ['getUint32(0)', 'setUint32(0, seen + 1)'],
  ['getFloat64(0)', 'setFloat64(0, seen + 1)'],
])('an update through %s is lost between two critical sections', async (read, write) => {
  const fixture = fixturesIn('workers').find(({ app }) => app === 'app.cjs');
  const app = `const { Worker, isMainThread, workerData } = require('node:worker_threads'), { cells, lock, meet, pause, unlock } = require('./kit.cjs');
    const shared = isMainThread ? { gate: cells(1), mutex: cells(1), view: new DataView(cells(2).buffer) } : workerData, { gate, mutex, view } = shared;
    if (isMainThread) new Worker(__filename, { workerData: shared });
    meet(gate); pause(isMainThread ? 0 : 200);
    lock(mutex); const seen = view.${read}; unlock(mutex); lock(mutex); view.${write}; unlock(mutex);`;
  expect((await runAgent(fixture.lay(app), fixture.app)).report.findings).toMatchObject([{ kind: 'atomicity' }]);
});

test('a finding reads as a story', async () => {
  const fixture = fixturesIn('tasks').find(({ name }) => name.startsWith('lost-deposit'));
  const { stderr } = await runAgent(fixture.lay(), fixture.app);
  expect(stderr).toMatch(
    /reads account\.balance[^]*app\.mjs:7:[^]*It waits[^]*app\.mjs:8:[^]*Meanwhile task-\d+ can[^]*then writes[^]*app\.mjs:9:[^]*was started at[^]*Fix: /,
  );
});

test.each([
  ['timers of one length', 'new Promise((resolve) => setTimeout(resolve, 5))'],
  ['immediates', 'new Promise(setImmediate)'],
  ['one promise', 'ready'],
  ['microtasks alone', 'null'],
])('an update that this run has lost is observed, across %s', async (_, wait) => {
  const source = `const ready = new Promise((resolve) => setTimeout(resolve, 5));
    let total = 0;
    async function add() { const seen = total; await ${wait}; total = seen + 1; }
    Promise.all([add(), add()]).then(() => console.log(total));`;
  const { stdout, report } = await runAgent(project({ 'app.js': source }), 'app.js');
  expect([stdout, report.findings]).toMatchObject(['1\n', [{ evidence: 'observed', k: 0, target: 'total' }]]);
});
