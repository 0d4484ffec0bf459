import { expect, test } from 'vitest';
import { setTimeout as sleep } from 'node:timers/promises';
import { take, takeCarelessly } from './stock';

test('two takes', async () => {
  const item = { count: 5 };
  await Promise.all([take(item), sleep(200).then(() => take(item))]);
  expect(item.count).toBe(3);
});

// Its assertion holds, since the second take comes late. slice-agent fails it, since it need not.
test('two careless takes', async () => {
  const item = { count: 5 };
  await Promise.all([takeCarelessly(item), sleep(200).then(() => takeCarelessly(item))]);
  expect(item.count).toBe(3);
});

test('careless takes, one after the other', async () => {
  const item = { count: 5 };
  await takeCarelessly(item);
  await takeCarelessly(item);
  expect(item.count).toBe(3);
});
