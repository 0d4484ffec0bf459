// A service's worth of queries through a pool, sixteen callers at a time: queries.cjs SCALE
const { Pool } = require('pg');

const pool = new Pool({ connectionString: process.env.DATABASE_URL });
const table = `bench_${process.pid}`;
let left = 5000 * Number(process.argv[2]);

async function order(id) {
  const { rows } = await pool.query(`SELECT id, price FROM ${table} WHERE id = $1`, [id]);
  await pool.query(`UPDATE ${table} SET sold = sold + 1 WHERE id = $1`, [id]);
  return rows[0].price;
}

async function main() {
  await pool.query(`CREATE TABLE ${table} (id int PRIMARY KEY, price int, sold int)`);
  await pool.query(`INSERT INTO ${table} SELECT n, n, 0 FROM generate_series(0, 499) AS n`);
  await Promise.all(
    Array.from({ length: 16 }, async () => {
      while (left-- > 0) await order(Math.abs(left) % 500);
    }),
  );
  await pool.query(`DROP TABLE ${table}`);
  await pool.end();
}

main();
