import { setTimeout as sleep } from 'node:timers/promises';

export interface Item {
  count: number;
}

export async function takeCarelessly(item: Item): Promise<void> {
  const left: number = item.count - 1;
  await sleep(1);
  item.count = left;
}

export async function take(item: Item): Promise<void> {
  await sleep(1);
  item.count--;
}
