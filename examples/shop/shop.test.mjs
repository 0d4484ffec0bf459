// This test passes. With the agent it fails, since two requests at once could both redeem the coupon: npm run example:shop
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { PGlite } from '@electric-sql/pglite';
import { createShop } from './shop.mjs';

test('a coupon is redeemed once', async (t) => {
  const db = await PGlite.create();
  const shop = (await createShop(db)).listen(0, '127.0.0.1');
  t.after(() => {
    shop.close();
    return db.close();
  });
  await once(shop, 'listening');

  const redeem = (customer) =>
    fetch(`http://127.0.0.1:${shop.address().port}/?code=WELCOME&customer=${customer}`, { method: 'POST' });
  assert.equal((await redeem('first')).status, 200);
  assert.equal((await redeem('second')).status, 409);
});
