import { expect, test } from 'vitest';
import { PlanQueue } from '../../cli/plan-queue';

const hold = (site, where = site) => ({ kind: 'thread', at: { thread: 1, site, count: 0, where }, until: [] });
const flips = (...holds) => ({ entry: 'flips', plans: holds.map((each) => ({ holds: [each] })) });
const kept = (...indexes) => indexes.flatMap((index) => ['held', 'met'].map((entry) => ({ entry, hold: index })));
const drain = (queue) =>
  Array.from({ length: queue.length }, () =>
    queue
      .take()
      .holds.map(({ at }) => at.site)
      .join('+'),
  );

test('own code comes first, and each line gets a try before any gets a second', () => {
  const queue = new PlanQueue(2);
  queue.learn(
    [],
    [flips(hold('lib', 'node_modules/a.js:1'), hold('gate1', 'gate'), hold('gate2', 'gate'), hold('work'))],
    { holds: [] },
  );
  expect(drain(queue)).toEqual(['gate1', 'work', 'lib', 'gate2']);
});

test('what showed under a hold is tried with it, up to the bound, and only if that hold did its work', () => {
  const queue = new PlanQueue(2);
  queue.learn([], [...kept(0), flips(hold('b'))], { holds: [hold('a')] });
  queue.learn([], [...kept(0, 1), flips(hold('c'))], { holds: [hold('a'), hold('b')] });
  queue.learn([], [flips(hold('d'))], { holds: [hold('a')] });
  expect(drain(queue)).toEqual(['b', 'c', 'd', 'a+b']);
});
