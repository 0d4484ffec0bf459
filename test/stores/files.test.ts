import { expect, test } from 'vitest';
import { BANK, CLI, NODE, project, run, runAgent } from '../support/agent';
import { verdictsOf } from '../support/stores';

const PRELUDE = `const fs = require('node:fs'), fsp = fs.promises, open = () => {}, close = () => {};
const fresh = (i) => { fs.mkdirSync('case' + i + '/jobs', { recursive: true }); for (const name of ['n', 'jobs/1', 'jobs/2']) fs.writeFileSync('case' + i + '/' + name, '1'); return 'case' + i + '/'; };
async function locked(path, fn) { while (!(await fsp.mkdir(path).then(() => true, () => false))) await sleep(5); try { return await fn(); } finally { await fsp.rmdir(path); } }`;

const CASES = {
  'lost-write: promises': `async function a() { const n = +(await fsp.readFile(own + 'n', 'utf8')); await fsp.writeFile(own + 'n', String(n + 1)); }`,
  'lost-write: callbacks': `const a = () => new Promise((go) => fs.readFile(own + 'n', (error, n) => fs.writeFile(own + 'n', String(+n + 1), go)))`,
  'lost-write: synchronous calls round a wait': `async function a() { const n = +fs.readFileSync(own + 'n'); await io(); fs.writeFileSync(own + 'n', String(n + 1)); }`,
  'lost-write: a handle': `async function a() { const file = await fsp.open(own + 'n', 'r+'); const n = +(await file.readFile()); await file.write(String(n + 1), 0); await file.close(); }`,
  'lost-write: a draft that is renamed into place': `async function a(me) { const n = +(await fsp.readFile(own + 'n')); await fsp.writeFile(own + me, String(n + 1)); await fsp.rename(own + me, own + 'n'); }`,
  'lost-write: a file that is missing at first': `async function a(me) { let all; try { all = JSON.parse(await fsp.readFile(own + 'all')); } catch { all = []; } all.push(me); await fsp.writeFile(own + 'all', JSON.stringify(all)); }`,
  'lost-write: a log that is emptied after its upload': `async function a() { const text = await fsp.readFile(own + 'n', 'utf8'); await work(text); await fsp.truncate(own + 'n'); } b = () => fsp.appendFile(own + 'n', 'x')`,
  'done-twice: check, then create': `async function a(me) { if (fs.existsSync(own + 'x')) return false; await io(); await fsp.writeFile(own + 'x', me); return true; }`,
  'taken-twice: list, then take': `async function a() { const [name] = await fsp.readdir(own + 'jobs'); await work(name); await fsp.unlink(own + 'jobs/' + name); }`,
  'drawn-twice: a name from a count': `async function a(me) { const all = await fsp.readdir(own + 'jobs'); await fsp.writeFile(own + 'jobs/' + (all.length + 1), me); }`,
  'ok: synchronous calls in one turn': `async function a() { await io(); fs.writeFileSync(own + 'n', String(+fs.readFileSync(own + 'n') + 1)); }`,
  'ok: under a folder that is a lock': `const a = () => locked(own + 'lock', async () => { const n = +(await fsp.readFile(own + 'n')); await fsp.writeFile(own + 'n', String(n + 1)); })`,
  'ok: memory under that lock': `let n = 0; const a = () => locked(own + 'lock', async () => { const seen = n; await io(); n = seen + 1; })`,
  'ok: under a chain of promises': `let tail = Promise.resolve(); const a = () => (tail = tail.then(async () => { const n = +(await fsp.readFile(own + 'n')); await fsp.writeFile(own + 'n', String(n + 1)); }))`,
  'ok: a flag in memory that is set after the read': `let isBusy = false; async function a(me) { const n = +(await fsp.readFile(own + 'n')); if (n > 1 || isBusy) return false; isBusy = true; await io(); await fsp.writeFile(own + 'n', '2'); return true; }`,
  'ok: an exclusive create': `async function a(me) { if (fs.existsSync(own + 'x')) return false; await io(); return fsp.writeFile(own + 'x', me, { flag: 'wx' }).then(() => true, () => false); }`,
  'ok: a write through a handle that was opened exclusively': `async function a(me) { if (fs.existsSync(own + 'x')) return false; const file = await fsp.open(own + 'x', 'wx'); await file.writeFile(me); await file.close(); return true; }`,
  'done-twice: the first name that is free': `function free() { for (let i = 1; ; i++) if (!fs.existsSync(own + 'jobs/' + i)) return own + 'jobs/' + i; } async function a(me) { const path = free(); await io(); await fsp.writeFile(path, me); }`,
  'ok: appends': `async function a(me) { await fsp.stat(own + 'n'); await fsp.appendFile(own + 'n', me); }`,
  'ok: a cache': `async function get(key) { try { return await fsp.readFile(own + key, 'utf8'); } catch { const made = await io('text'); await fsp.writeFile(own + key, made); return made; } } const a = () => get('k')`,
  'ok: a cache that is filled through a draft': `async function a(me) { try { return await fsp.readFile(own + 'k', 'utf8'); } catch {} await fsp.writeFile(own + me, 'text'); await fsp.rename(own + me, own + 'k'); return 'text'; }`,
  'ok: a stale cache that is refreshed': `async function a() { const n = +(await fsp.readFile(own + 'n')); if (n > 1) return n; await io(); await fsp.writeFile(own + 'n', '2'); return 2; }`,
  'ok: the same answer either way': `async function a(me) { if (fs.existsSync(own + 'x')) return 200; await io(); await fsp.writeFile(own + 'x', me); return 200; }`,
  'lost-write: a helper that writes a draft and renames it': `async function save(path, text, me) { await fsp.writeFile(path + me, text); await fsp.rename(path + me, path); } async function a(me) { const n = +(await fsp.readFile(own + 'n')); await save(own + 'n', String(n + 1), me); }`,
  'ok: a job that is claimed by renaming it': `async function a(me) { const [name] = await fsp.readdir(own + 'jobs'); try { await fsp.rename(own + 'jobs/' + name, own + me); } catch { return; } await work(name); }`,
  'ok: a sweep': `async function a() { for (const name of await fsp.readdir(own + 'jobs')) await fsp.rm(own + 'jobs/' + name, { force: true }); }`,
  'ok: files of their own': `async function a(me) { await fsp.writeFile(own + me, '1'); const n = +(await fsp.readFile(own + me)); await fsp.writeFile(own + me, String(n + 1)); }`,
};

test.concurrent('each way to race on a file is found, and each way not to is clean', async () => {
  const { found, limits } = await verdictsOf(PRELUDE, CASES);
  expect([found, limits]).toEqual([Object.keys(CASES), []]);
});

const COUNTER = `const fsp = require('node:fs/promises');
async function count() { const n = +(await fsp.readFile('n')); await fsp.writeFile('n', String(n + 1)); }
fsp.writeFile('n', '0').then(() => Promise.all([count(), new Promise((go) => setTimeout(go, 150)).then(count)]))
  .then(() => fsp.readFile('n', 'utf8')).then(console.log);`;

test.concurrent('a replay loses the update, and a recording has the finding', async () => {
  const folder = project({ 'app.js': COUNTER });
  const { stdout, report } = await runAgent(folder, 'app.js', { SLICE_TRACE: 'run.trace' });
  expect([stdout, report.findings]).toMatchObject(['2\n', [{ store: 'files', target: 'n', harm: 'lost-write' }]]);
  expect(await run(folder, [CLI, 'replay', 'report.json', '--', NODE, 'app.js'])).toMatchObject({
    code: 66,
    stdout: '1\n',
  });
  expect((await run(folder, [CLI, 'check', 'run.trace', '--spec', 'atomicity'])).code).toBe(66);
});

test.concurrent('a cache that an inline handler fills after a failed read is clean', async () => {
  const app = `const fsp = require('node:fs/promises');
    const serve = (handle) => [0, 150].forEach((ms) => setTimeout(() => handle(ms), ms));
    serve(async (id) => { try { return await fsp.readFile('k', 'utf8'); } catch {}
      await fsp.writeFile('k' + id, 'text'); await fsp.rename('k' + id, 'k'); return 'text'; });`;
  expect((await runAgent(project({ 'app.js': app }), 'app.js')).report.findings).toEqual([]);
});

test.concurrent('"stores" switches a store off, and a wrong name is refused', async () => {
  const folder = project({ 'app.js': COUNTER });
  expect((await runAgent(folder, 'app.js', { SLICE_STORES: 'redis,sqlite' })).code).toBe(0);
  expect(await runAgent(folder, 'app.js', { SLICE_STORES: 'flies' })).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('SLICE_STORES must be'),
  });
});

test.concurrent('a client that is not watched, and a version that is not understood, are named', async () => {
  const folder = project({
    'node_modules/mongodb/lib/index.js': '',
    'node_modules/pg/package.json': '{"version":"99.0.0"}',
    'node_modules/pg/lib/client.js': 'module.exports = class {};',
    'app.js': `require('mongodb/lib'); require('pg/lib/client'); ${BANK}`,
  });
  expect((await runAgent(folder, 'app.js')).report.limits).toEqual([
    expect.stringContaining('behind mongodb'),
    expect.stringContaining('pg 99.0.0'),
  ]);
});

test.concurrent('a failure that nobody handles still ends the program', async () => {
  const { code, stderr } = await runAgent(
    project({ 'app.js': "require('node:fs/promises').readFile('missing');" }),
    'app.js',
  );
  expect([code, stderr]).toEqual([1, expect.stringContaining('ENOENT')]);
});
