import { execFileSync } from 'node:child_process';
import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { mask } from '../../agent/observers/stores/sql-text';
import { readRecording } from '../../storage/recording-file';
import { NODE, ROOT, project, run, runAgent } from '../support/agent';
import { DRIVERS, FRESH_TABLE } from '../support/databases';
import { lacking, verdictsOf } from '../support/stores';

const ROW = 'const [row] = await q(`SELECT * FROM ${own} WHERE id = ?`, 1);';
const ADD = 'await q(`UPDATE ${own} SET n = ? WHERE id = ?`, row.n + 1, 1);';
const SOFT_DELETE = `const [row] = await q(\`SELECT * FROM \${own} WHERE id = 1 AND deleted_at IS NULL\`); if (!row) return 404;
  await q(\`UPDATE \${own} SET deleted_at = 7 WHERE id = 1\`);`;
const insert = (column) => `await q(\`INSERT INTO \${own} (id, ${column}) VALUES (?, ?)\`, idOf(me) + 2, 'cat');`;
const lookFor = (column) => `if ((await q(\`SELECT id FROM \${own} WHERE ${column} = ?\`, 'cat')).length > 0) return;`;
const inTransaction = (level, body) => `const a = (me) => tx('${level}', async (q) => { ${body} })`;

const EVERYWHERE = {
  'lost-write: a row that is read and rewritten': `async function a() { ${ROW} ${ADD} }`,
  'lost-write: against an increment': `async function a() { ${ROW} ${ADD} } b = () => q(\`UPDATE \${own} SET n = n + 10 WHERE id = 1\`)`,
  'lost-write: a whole row that is put back': `async function a() { ${ROW} const next = { ...row, name: 'x' }; await q(\`UPDATE \${own} SET name = ?, state = ? WHERE id = 1\`, next.name, next.state); } b = () => q(\`UPDATE \${own} SET state = 'old' WHERE id = 1\`)`,
  'done-twice: check, then insert': `async function a(me) { ${lookFor('name')} ${insert('name')} }`,
  'done-twice: a state that is checked': `async function a() { ${ROW} if (row.state !== 'new') return false; await q(\`UPDATE \${own} SET state = 'used' WHERE id = 1\`); return true; }`,
  'done-twice: a limit on a column': `async function a() { ${ROW} if (row.n < 1) throw new Error('none'); await q(\`UPDATE \${own} SET n = n - 1 WHERE id = 1\`); }`,
  'done-twice: the next job': `async function a() { const [job] = await q(\`SELECT id FROM \${own} WHERE state = 'new' ORDER BY id LIMIT 1\`); await work(job); await q(\`UPDATE \${own} SET state = 'done' WHERE id = ?\`, job.id); }`,
  'drawn-twice: maximum plus one': `async function a(me) { const [{ top }] = await q(\`SELECT max(n) AS top FROM \${own}\`); await q(\`INSERT INTO \${own} (id, n) VALUES (?, ?)\`, idOf(me) + 2, top + 1); }`,
  'write-skew: the last two on call': `async function a(me) { const on = await q(\`SELECT id FROM \${own} WHERE state = 'new'\`); if (on.length < 2) return; await q(\`UPDATE \${own} SET state = 'off' WHERE id = ?\`, idOf(me)); }`,
  'ok: an increment after a look for the row': `async function a() { ${ROW} if (!row) return false; await q(\`UPDATE \${own} SET n = n + 1 WHERE id = ?\`, row.id); return true; }`,
  'ok: a new name after a look for the row': `async function a(me) { ${ROW} if (!row) throw new Error('none'); await q(\`UPDATE \${own} SET name = ? WHERE id = ?\`, me + '!', row.id); }`,
  'ok: a version in the WHERE': `async function a() { ${ROW} await q(\`UPDATE \${own} SET n = ?, version = version + 1 WHERE id = 1 AND version = ?\`, row.n + 1, row.version); }`,
  'ok: a unique index': `async function a(me) { ${lookFor('code')} ${insert('code')} }`,
  'ok: a CHECK': `async function a() { ${ROW} if (row.stock < 1) throw new Error('none'); await q(\`UPDATE \${own} SET stock = stock - 1 WHERE id = 1\`); }`,
  'ok: rows of their own': `async function a(me) { const [row] = await q(\`SELECT * FROM \${own} WHERE name = ?\`, me); await q(\`UPDATE \${own} SET n = ? WHERE id = ?\`, row.n + 1, row.id); }`,
  'ok: a row that is looked up before it is deleted': `async function a() { ${ROW} if (!row) return 404; await q(\`DELETE FROM \${own} WHERE id = 1\`); return 204; }`,
  'ok: a soft delete': `async function a() { ${SOFT_DELETE} return 204; }`,
  'done-twice: a soft delete with a refund': `async function a() { ${SOFT_DELETE} await q(\`UPDATE \${own} SET n = n + 1 WHERE id = 2\`); return 204; }`,
  'ok: SERIALIZABLE': inTransaction('SERIALIZABLE', `${ROW} ${ADD}`),
};

const LOCKED_ROW = ROW.replace('?`', '? FOR UPDATE`');
const ON_SERVERS = {
  'lost-write: READ COMMITTED': inTransaction('READ COMMITTED', `await q('SELECT 1'); ${ROW} ${ADD}`),
  'lost-write: FOR UPDATE outside a transaction': `async function a() { ${LOCKED_ROW} ${ADD} }`,
  'ok: FOR UPDATE': inTransaction('READ COMMITTED', `${LOCKED_ROW} ${ADD}`),
  'ok: a lock on another row': inTransaction('READ COMMITTED', `${LOCKED_ROW} ${lookFor('name')} ${insert('name')}`),
  'ok: memory under a row lock': `let n = 0; ${inTransaction('READ COMMITTED', `${LOCKED_ROW} const seen = n; await io(); n = seen + 1;`)}`,
};

const CASES = {
  exclusive: EVERYWHERE,
  postgres: {
    ...EVERYWHERE,
    ...ON_SERVERS,
    'ok: an advisory lock': inTransaction(
      'READ COMMITTED',
      `await q('SELECT pg_advisory_xact_lock(hashtext(?))', own); ${ROW} ${ADD}`,
    ),
    'done-twice: FOR UPDATE of a row that is not there': inTransaction(
      'READ COMMITTED',
      `${lookFor('name').replace('?`', '? FOR UPDATE`')} ${insert('name')}`,
    ),
  },
  mysql: {
    ...EVERYWHERE,
    ...ON_SERVERS,
    'ok: a named lock': inTransaction(
      'READ COMMITTED',
      `await q('SELECT GET_LOCK(?, 9)', own); ${ROW} ${ADD} await q('COMMIT'); await q('SELECT RELEASE_LOCK(?)', own);`,
    ),
  },
};

const major = Number(execFileSync(NODE, ['-p', 'parseInt(process.versions.node)'], { encoding: 'utf8' }));

for (const [name, { packages, dialect, prelude, needs, needsNode = 0 }] of Object.entries(DRIVERS)) {
  const reason = major < needsNode ? ` (skipped: it needs Node ${needsNode})` : lacking(needs);
  test.concurrent.skipIf(reason)(`${name}${reason}`, async () => {
    const { found, limits } = await verdictsOf(`${prelude}\n${FRESH_TABLE}`, CASES[dialect], packages);
    expect([found, limits]).toEqual([Object.keys(CASES[dialect]), []]);
  });
}

test.concurrent.skipIf(lacking('DATABASE_URL'))(
  `a wait for a connection is no lock${lacking('DATABASE_URL')}`,
  async () => {
    const prelude = DRIVERS.pg.prelude.replace('DATABASE_URL', 'DATABASE_URL, max: 1');
    const update = `${ROW} await work(row); ${ADD.replace('WHERE', "WHERE pg_sleep(0.3)::text = '' AND")}`;
    const cases = {
      'lost-write: the read waits for the write': `async function a() { ${update} }`,
      'ok: the call waits for a lock': `let last; const a = () => (last = Promise.resolve(last).then(async () => { ${update} }))`,
    };
    expect((await verdictsOf(`${prelude}\n${FRESH_TABLE}`, cases, ['pg'])).found).toEqual(Object.keys(cases));
  },
);

// Where both calls pass a comparison with a value, nothing shows that it would have turned a later one back.
test.concurrent('calls that start together, so that the harm happens, are reported too', async () => {
  const { prelude, packages } = DRIVERS.pglite;
  const cases = Object.fromEntries(Object.entries(EVERYWHERE).filter(([name]) => !name.includes('a state that')));
  const { found } = await verdictsOf(`${prelude}\n${FRESH_TABLE}`, cases, packages, { AT_ONCE: '1' });
  expect(found).toEqual(Object.keys(cases));
});

test.each([
  [
    'postgres',
    "SELECT 'it''s', E'a\\'b', $x$ 'c' $x$, \"d'1\", t2 -- e\n FROM t WHERE f = $2 /* g */ AND h > 1.5e3",
    'SELECT ?, ?, ?, "d\'1", t2 FROM t WHERE f = ? AND h > ?',
  ],
  [
    'mysql',
    'SELECT "a\\"b", \'c\\\'\', `d?`, 0x1F # e\n FROM t WHERE f = ?',
    'SELECT ?, ?, `d?`, ? FROM t WHERE f = ?',
  ],
  [
    'sqlite',
    "SELECT x'00', [a 1] FROM t WHERE b = :b AND c = ?1 AND d = 'never closed",
    'SELECT ?, [a 1] FROM t WHERE b = ? AND c = ? AND d = ?',
  ],
])('every value is taken out of a statement for %s', (dialect, sql, masked) => {
  expect(mask(dialect, sql).text.replace(/\p{Cc}/gu, '?')).toBe(masked);
});

test.concurrent('no value reaches a report, a recording or the cache, and a statement stays text', async () => {
  const folder = project(
    {
      'app.js': `const db = new (require('better-sqlite3'))(':memory:'), secret = process.env.SECRET, table = '"<img src=x>\\u001b[2J"';
        db.exec('CREATE TABLE ' + table + " (k, n); INSERT INTO " + table + " VALUES ('" + secret + "', 1)");
        async function add() { const { n } = db.prepare('SELECT * FROM ' + table + ' WHERE k = ?').get(secret); await new Promise(setImmediate);
          db.prepare('UPDATE ' + table + " SET n = " + (n + 1) + " WHERE k = '" + secret + "'").run(); }
        add(); setTimeout(add, 100);
        try { db.exec("FROBNICATE '" + secret + "'"); } catch {}`,
    },
    ['better-sqlite3'],
  );
  const env = {
    SECRET: 'hunter2-zebra',
    SLICE_REPORT: 'report.html',
    SLICE_TRACE: 'run.trace',
    SLICE_CACHE_DIR: join(folder, 'cache'),
  };
  const { stderr } = await runAgent(folder, 'app.js', env);
  expect(stderr).toMatch(/lost write[^]*WHERE k = \?[^]*The statement "FROBNICATE \?" is not understood/);
  const page = readFileSync(join(folder, 'report.html'), 'utf8');
  expect([stderr.includes('\u001b'), page.includes('<img')]).toEqual([false, false]);
  let [bytes, recorded] = [readFileSync(join(folder, 'run.trace')), ''];
  const read = (length) => [bytes.subarray(0, length), (bytes = bytes.subarray(length))][0];
  readRecording(read, { begin() {}, take: (_, words) => (recorded += Buffer.from(words.buffer).toString('utf16le')) });
  expect(recorded).toContain('WHERE k =');
  const cached = readdirSync(join(folder, 'cache')).map((name) => readFileSync(join(folder, 'cache', name), 'latin1'));
  expect([stderr, page, recorded, ...cached].filter((text) => text.includes(env.SECRET))).toEqual([]);
});

test.concurrent('the shop reports its coupon', async () => {
  const { code, stdout } = await run(ROOT, [
    '--require',
    './dist/node-test.js',
    '--test',
    'examples/shop/shop.test.mjs',
  ]);
  expect([code, stdout]).toEqual([1, expect.stringMatching(/on coupons: done twice[^]*shop\.mjs/)]);
});
