// A shop in which a coupon may be redeemed once.
import { createServer } from 'node:http';

export async function createShop(db) {
  await db.exec(`
    CREATE TABLE coupons (code text PRIMARY KEY, cents int NOT NULL, redeemed boolean NOT NULL DEFAULT false);
    CREATE TABLE credits (id serial PRIMARY KEY, customer text NOT NULL, cents int NOT NULL);
    INSERT INTO coupons (code, cents) VALUES ('WELCOME', 500);
  `);

  async function redeem(customer, code) {
    const { rows } = await db.query('SELECT cents, redeemed FROM coupons WHERE code = $1', [code]);
    const [coupon] = rows;
    if (!coupon || coupon.redeemed) return false;
    await db.query('INSERT INTO credits (customer, cents) VALUES ($1, $2)', [customer, coupon.cents]);
    await db.query('UPDATE coupons SET redeemed = true WHERE code = $1', [code]);
    return true;
  }

  return createServer(async (request, response) => {
    const { searchParams } = new URL(request.url, 'http://localhost');
    const isRedeemed = await redeem(searchParams.get('customer'), searchParams.get('code'));
    response.writeHead(isRedeemed ? 200 : 409).end();
  });
}
