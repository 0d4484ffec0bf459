// For each driver: `q(sql, ...values)` gives rows, and `tx(level, fn)` gives `fn` a `q` of its own inside a transaction.
const NUMBERED = "const numbered = (sql) => { let n = 0; return sql.replace(/\\?/g, () => '$' + ++n); };";
const SQLITE = `const on = (db) => async (sql, ...values) => (await io(), /^select|returning/i.test(sql) ? db.prepare(sql).all(...values) : (db.prepare(sql).run(...values), []));
  const connect = () => new Database('test.db'), main = connect(), q = on(main), open = () => main.exec('PRAGMA synchronous = OFF'), close = () => {};
  async function tx(level, fn) { const own = on(connect()); await own('PRAGMA synchronous = OFF'); await own('BEGIN'); await fn(own); await own('COMMIT'); }`;

export const DRIVERS = {
  pglite: {
    packages: ['@electric-sql'],
    dialect: 'exclusive',
    prelude: `${NUMBERED} const db = new (require('@electric-sql/pglite').PGlite)(), open = () => db.waitReady, close = () => db.close();
      const on = (db) => async (sql, ...values) => (await db.query(numbered(sql), values)).rows, q = on(db), tx = (level, fn) => db.transaction((own) => fn(on(own)));`,
  },
  'better-sqlite3': {
    packages: ['better-sqlite3'],
    dialect: 'exclusive',
    prelude: `const Database = require('better-sqlite3'); ${SQLITE}`,
  },
  'node:sqlite': {
    packages: [],
    dialect: 'exclusive',
    needsNode: 22,
    prelude: `const { DatabaseSync: Database } = require('node:sqlite'); ${SQLITE}`,
  },
  pg: {
    packages: ['pg'],
    dialect: 'postgres',
    needs: 'DATABASE_URL',
    prelude: `${NUMBERED} const pool = new (require('pg').Pool)({ connectionString: process.env.DATABASE_URL }), open = () => {}, close = () => pool.end();
      const on = (db) => async (sql, ...values) => (await db.query(numbered(sql), values)).rows, q = on(pool);
      async function tx(level, fn) { const client = await pool.connect(), own = on(client);
        try { await own('BEGIN ISOLATION LEVEL ' + level); await fn(own); await own('COMMIT'); } catch (error) { await own('ROLLBACK'); throw error; } finally { client.release(); } }`,
  },
  postgres: {
    packages: ['postgres'],
    dialect: 'postgres',
    needs: 'DATABASE_URL',
    prelude: `${NUMBERED} let sql; const open = async () => { sql = (await import('postgres')).default(process.env.DATABASE_URL); }, close = () => sql.end();
      const on = (db) => async (text, ...values) => await (db ?? sql).unsafe(numbered(text), values), q = on();
      const tx = (level, fn) => sql.begin('isolation level ' + level, (own) => fn(on(own)));`,
  },
  knex: {
    packages: ['knex', 'pg'],
    dialect: 'postgres',
    needs: 'DATABASE_URL',
    prelude: `const knex = require('knex')({ client: 'pg', connection: process.env.DATABASE_URL }), open = () => {}, close = () => knex.destroy();
      const on = (db) => async (sql, ...values) => (await db.raw(sql, values)).rows, q = on(knex);
      const tx = (level, fn) => knex.transaction((own) => fn(on(own)), { isolationLevel: level.toLowerCase() });`,
  },
  mysql2: {
    packages: ['mysql2'],
    dialect: 'mysql',
    needs: 'MYSQL_URL',
    prelude: `const pool = require('mysql2/promise').createPool(process.env.MYSQL_URL), open = () => {}, close = () => pool.end();
      const on = (db) => async (sql, ...values) => (await (values.length > 1 ? db.execute(sql, values) : db.query(sql, values)))[0], q = on(pool);
      async function tx(level, fn) { const client = await pool.getConnection(), own = on(client);
        try { await own('SET TRANSACTION ISOLATION LEVEL ' + level); await client.beginTransaction(); await fn(own); await client.commit(); }
        catch (error) { await client.rollback(); throw error; } finally { client.release(); } }`,
  },
};

/** Makes a table of two rows. Only `code` and `id` are unique, and only `stock` is bounded. */
export const FRESH_TABLE = `async function fresh(i) { const t = 't' + process.pid + '_' + i;
  await q('CREATE TABLE ' + t + ' (id int PRIMARY KEY, n int, version int, name varchar(20), code varchar(20) UNIQUE, state varchar(9), deleted_at int, stock int CHECK (stock >= 0))');
  await q('INSERT INTO ' + t + " (id, n, version, name, state, stock) VALUES (1, 5, 1, 'ann', 'new', 9), (2, 5, 1, 'bob', 'new', 9)"); return t; }
  const idOf = (me) => (me === 'ann' ? 1 : 2);`;
