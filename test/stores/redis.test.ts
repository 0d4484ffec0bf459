import { expect, test } from 'vitest';
import { lacking, verdictsOf } from '../support/stores';

const SHARED = `const fresh = async (i) => { const key = process.pid + ':' + i + ':'; await r(['SET', key + 'n', '1']); await r(['RPUSH', key + 'jobs', 'x', 'y', 'z']); await r(['HSET', key + 'h', 'n', '1', 'zone', 'utc']); return key; };
async function locked(key, fn) { while (!(await r(['SET', key, 'me', 'NX', 'PX', '9000']))) await sleep(5); try { return await fn(); } finally { await r(['EVAL', "return redis.call('del', KEYS[1])", '1', key]); } }`;

const CLIENTS = {
  ioredis: `const Redis = require('ioredis'), client = new Redis(process.env.REDIS_URL), open = () => {}, close = () => client.quit();
    const r = ([name, ...args]) => client.call(name, ...args), all = (key) => client.hgetall(key), multi = (key, value) => client.multi().set(key, value).exec();`,
  redis: `const client = require('redis').createClient({ url: process.env.REDIS_URL }), open = () => client.connect(), close = () => client.quit();
    const r = (args) => client.sendCommand(args), all = (key) => client.hGetAll(key), multi = (key, value) => client.multi().set(key, value).exec();`,
};

const CASES = {
  'lost-write: GET, then SET': `async function a() { const n = +(await r(['GET', own + 'n'])); await r(['SET', own + 'n', String(n + 1)]); }`,
  'lost-write: against INCR': `async function a() { const n = +(await r(['GET', own + 'n'])); await r(['SET', own + 'n', String(n * 5)]); } b = () => r(['INCR', own + 'n'])`,
  'lost-write: a field': `async function a() { const { n } = await all(own + 'h'); await r(['HSET', own + 'h', 'n', String(+n + 1)]); }`,
  'lost-write: MULTI with no WATCH': `async function a() { const n = +(await r(['GET', own + 'n'])); await multi(own + 'n', String(n + 1)); }`,
  'lost-write: a list that is deleted after its upload': `async function a() { const jobs = await r(['LRANGE', own + 'jobs', '0', '-1']); await work(jobs); await r(['DEL', own + 'jobs']); } b = () => r(['RPUSH', own + 'jobs', 'w'])`,
  'done-twice: SISMEMBER, then SADD': `async function a(me) { if (await r(['SISMEMBER', own + 's', 'e'])) return; await work(me); await r(['SADD', own + 's', 'e']); }`,
  'done-twice: a limit': `async function a() { if (+(await r(['GET', own + 'n'])) >= 9) return false; await r(['INCR', own + 'n']); return true; }`,
  'taken-twice: a token': `async function a() { const who = await r(['GET', own + 'n']); if (!who) return null; await r(['DEL', own + 'n']); return who; }`,
  'taken-twice: the head of a list': `async function a() { const job = await r(['LINDEX', own + 'jobs', '0']); await work(job); await r(['LREM', own + 'jobs', '1', job]); }`,
  'brought-back: a key that is deleted': `async function a() { if (await r(['EXISTS', own + 'h'])) await r(['HSET', own + 'h', 'n', '2']); } b = () => r(['DEL', own + 'h'])`,
  'ok: a claim after the check': `async function a(me) { if (await r(['EXISTS', own + 'seen'])) return; if (!(await r(['SET', own + 'claim', me, 'NX']))) return; await work(me); await r(['SET', own + 'seen', '1']); }`,
  'ok: WATCH': `async function a() { await r(['WATCH', own + 'n']); const n = +(await r(['GET', own + 'n'])); await multi(own + 'n', String(n + 1)); }`,
  'ok: under SET NX': `const a = () => locked(own + 'lock', async () => { const n = +(await r(['GET', own + 'n'])); await r(['SET', own + 'n', String(n + 1)]); })`,
  'ok: memory under SET NX': `let n = 0; const a = () => locked(own + 'lock', async () => { const seen = n; await io(); n = seen + 1; })`,
  'ok: a script': `const a = () => r(['EVAL', "return redis.call('set', KEYS[1], redis.call('get', KEYS[1]) + 1)", '1', own + 'n'])`,
  'ok: a cache': `async function get(key) { let value = await r(['GET', key]); if (!value) { value = await io('made'); await r(['SET', key, value]); } return value; } const a = () => get(own + 'c')`,
  'ok: the answer of SADD decides': `async function a(me) { if (await r(['SISMEMBER', own + 's', 'e'])) return; if (await r(['SADD', own + 's', 'e'])) await work(me); }`,
  'ok: another field': `async function a(me) { const { zone } = await all(own + 'h'); await r(['HSET', own + 'h', 'seen', me + zone]); }`,
  'ok: keys of their own': `async function a(me) { const n = +(await r(['GET', own + me])); await r(['SET', own + me, String(n + 1)]); }`,
};

for (const [name, prelude] of Object.entries(CLIENTS)) {
  test.concurrent.skipIf(lacking('REDIS_URL'))(`${name}${lacking('REDIS_URL')}`, async () => {
    const { found, limits } = await verdictsOf(`${prelude}\n${SHARED}`, CASES, [name]);
    expect([found, limits]).toEqual([Object.keys(CASES), []]);
  });
}
