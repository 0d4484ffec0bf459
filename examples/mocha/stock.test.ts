import assert from 'node:assert';
import { setTimeout as sleep } from 'node:timers/promises';
import { it } from 'mocha';
import { take, takeCarelessly } from './stock';

it('two takes', async () => {
  const item = { count: 5 };
  await Promise.all([take(item), sleep(200).then(() => take(item))]);
  assert.equal(item.count, 3);
});

// Its assertion holds, since the second take comes late. slice-agent fails it, since it need not.
it('two careless takes', async () => {
  const item = { count: 5 };
  await Promise.all([takeCarelessly(item), sleep(200).then(() => takeCarelessly(item))]);
  assert.equal(item.count, 3);
});

it('careless takes, one after the other', async () => {
  const item = { count: 5 };
  await takeCarelessly(item);
  await takeCarelessly(item);
  assert.equal(item.count, 3);
});
