import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { check, deadlock } from '../../monitor';
import { Budget } from '../../monitor/budget';
import { Flag, Op } from '../../vocabulary/events';
import { CycleDetector } from '../../monitor/threads/deadlocks/cycles';
import { ThreadMonitor } from '../../monitor/threads/monitor';
import { RaceDetector } from '../../monitor/threads/races';
import { LOCKS, executeWithAtomics } from '../support/atomic-locks';
import { expectRaceWitness, orderOf } from '../support/checker';
import { parseRun, racyEvents } from '../support/oracle';
import { SEED, programs, runs } from '../support/random';

const ATOMIC = { load: Op.Load, store: Op.Store, update: Op.Update, failed: Op.Load };

function findRaces(events, { k = 2, scalar = true, capacity = 1024 } = {}) {
  const found = [];
  const budget = new Budget();
  const monitor = new ThreadMonitor({ k, capacity, scalar }, budget, ({ events: pair, witness, observed }) => {
    found.push({
      pair: pair.map((position) => position - 1),
      observed,
      k: witness.k,
      cuts: Object.fromEntries([...witness.cuts].map(([thread, counts]) => [`T${thread}`, counts])),
    });
  });
  monitor.detectors.add(new RaceDetector(monitor, true));
  const spaces = [...new Set(events.map(({ target }) => target))];
  events.forEach(({ thread, op, target, before, after, lo = 0, hi = 4 }, i) => {
    const [id, space, site] = [
      Number(thread.slice(1)),
      spaces.indexOf(target),
      op in ATOMIC ? Object.keys(ATOMIC).indexOf(op) : 10 + i,
    ];
    const atomic = (access) => monitor.atomic(id, { site, space, lo, width: hi - lo, flags: Flag.None, ...access });
    if (op === 'r' || op === 'w') monitor.plain(id, op === 'r' ? Op.Read : Op.Write, site, space, lo, hi);
    else if (op === 'acq') atomic({ op: Op.Update, before: 0, after: 1 });
    else if (op === 'rel') atomic({ op: Op.Store, before: 1, after: 0 });
    else atomic({ op: ATOMIC[op], before, after, flags: op === 'failed' ? Flag.Compare : Flag.None });
  });
  monitor.finish();
  return Object.assign(found, { limits: [...budget.limits] });
}

describe('with declared locks', () => {
  test('a race behind an unrelated critical section is predicted', () => {
    const [race] = findRaces(parseRun('T0:w(x) T0:acq(l) T0:rel(l) T1:acq(l) T1:rel(l) T1:r(x)'));
    expect(race).toEqual({ pair: [0, 5], observed: false, k: 1, cuts: { T0: [0, 1], T1: [2, 3] } });
  });

  test('a flag read under the lock orders what comes after it', () => {
    expect(findRaces(parseRun('T0:w(x) T0:acq(l) T0:w(f) T0:rel(l) T1:acq(l) T1:r(f) T1:rel(l) T1:r(x)'))).toHaveLength(
      0,
    );
  });

  test('k bounds the drops', () => {
    const run = parseRun('T0:w(x) T0:acq(l) T0:rel(l) T1:acq(l) T1:rel(l) T1:r(x)');
    expect(findRaces(run, { k: 0 })).toHaveLength(0);
    expect(findRaces(run, { k: 1 })).toHaveLength(1);
  });

  test.each([0, 1, 2])('at k = %i every witness checks, and 99% of what brute force finds is found', (k) => {
    let [found, possible] = [0, 0];
    fc.assert(
      fc.property(runs(), (run) => {
        const races = findRaces(run, { k });
        const racy = racyEvents(run, k);
        for (const { pair, cuts } of races) {
          expect(orderOf(run, cuts).slice(-2)).toEqual(pair);
          expectRaceWitness(run, orderOf(run, cuts), k);
          expect(racy).toContain(pair[1]);
        }
        found += races.length;
        possible += racy.size;
      }),
      { seed: SEED, numRuns: Number(process.env.PROPERTY_RUNS ?? 300) },
    );
    if (process.env.PROPERTY_RUNS) console.log(`k = ${k}: ${found} of ${possible} racy events`);
    expect(found / possible).toBeGreaterThanOrEqual(0.99);
  });
});

describe.each(Object.entries(LOCKS))('with a %s lock made of Atomics', (name, lock) => {
  test('every witness is one for the same program with declared locks', () => {
    let [found, possible] = [0, 0];
    fc.assert(
      fc.property(programs(3, 2), (program) => {
        const events = executeWithAtomics(program, lock);
        const declared = events.map((event) => event.declared);
        const races = findRaces(events, { scalar: false });
        for (const { cuts } of races) expectRaceWitness(declared, orderOf(declared, cuts), 2);
        found += races.length;
        possible += racyEvents(
          declared.filter(({ op }) => op !== 'step'),
          2,
        ).size;
      }),
      { seed: SEED, numRuns: 300 },
    );
    // A ticket lock never rests twice at one value, so its sections keep their order.
    expect(found / possible).toBeGreaterThan(name === 'ticket' ? 0.6 : 0.95);
  });
});

describe('with byte ranges', () => {
  const range = fc
    .tuple(fc.nat(3000), fc.oneof(fc.integer({ min: 1, max: 8 }), fc.integer({ min: 1, max: 2000 })))
    .map(([lo, size]) => ({ lo, hi: lo + size }));

  test("a read races exactly when it overlaps another thread's write", () => {
    fc.assert(
      fc.property(fc.array(range, { maxLength: 40 }), range, (writes, read) => {
        const monitor = new ThreadMonitor({ k: 2, capacity: 256, scalar: false }, new Budget(), () => races++);
        let races = 0;
        monitor.detectors.add(new RaceDetector(monitor, true));
        for (const { lo, hi } of writes) monitor.plain(0, Op.Write, 1, 1, lo, hi);
        monitor.plain(1, Op.Read, 2, 1, read.lo, read.hi);
        expect(races).toBe(Number(writes.some(({ lo, hi }) => lo < read.hi && read.lo < hi)));
      }),
      { seed: SEED, numRuns: 2000 },
    );
  });

  test('atomic operations race only when their cells differ', () => {
    const store = (thread, hi) => ({ thread, op: 'store', target: 'x', before: 0, after: 0, lo: 0, hi });
    expect(findRaces([store('T0', 4), store('T1', 4)], { scalar: false })).toHaveLength(0);
    expect(findRaces([store('T0', 4), store('T1', 2)], { scalar: false })).toHaveLength(1);
  });
});

test.each([
  ['ordered by a flag', 'T0:w(x) T0:acq(l) T0:w(f) T0:rel(l)', 'T1:acq(l) T1:r(f) T1:rel(l) T1:r(x)', 1],
  ['that race', 'T0:w(x)', 'T1:r(x)', 1],
  ['under one lock', 'T0:acq(l) T0:w(x) T0:rel(l)', 'T1:acq(l) T1:w(x) T1:rel(l)', 0],
  ['to other variables', 'T0:w(x)', 'T1:w(y)', 0],
  ['that only read', 'T0:r(x)', 'T1:r(x)', 0],
])(
  'forgetting between accesses %s invents nothing, and is reported if it may have lost a race',
  (_, early, late, limits) => {
    const filler = Array.from({ length: 5000 }, () => ({ thread: 'T2', op: 'w', target: 'own' }));
    const races = findRaces([...parseRun(early), ...filler, ...parseRun(late)], { capacity: 256 });
    expect(races).toHaveLength(0);
    expect(races.limits).toEqual(Array(limits).fill(expect.stringContaining('memory budget')));
  },
);

test.each(['other way', 'back'])(
  'a search for deadlocks that is cut short is named, and short ones at site %s go on',
  (last) => {
    const nested = (thread, outer, inner, site) =>
      ['acq', 'acq', 'rel', 'rel'].map((op, i) => ({ thread, op, target: i % 3 ? inner : outer, site }));
    const events = [
      ...Array.from({ length: 20_001 }, (_, i) => nested('A', 'table', `row ${i}`, 'many')),
      ...Array.from({ length: 100 }, () => nested('A', 'row 0', 'table', 'back')),
      nested('A', 'left', 'right', 'one way'),
      nested('B', 'right', 'left', last),
    ].flat();
    const { findings, limits } = check(events, deadlock());
    expect([findings.length, limits]).toEqual([
      1,
      [expect.stringContaining('deadlocks at site back reached its budget')],
    ]);
  },
);

test('a search for deadlocks that was only brief in one test is made in full in the next', () => {
  const [TABLE, LEFT, RIGHT, FIRST_ROW] = [1, 2, 3, 4];
  const [budget, found] = [new Budget(), []];
  const monitor = new ThreadMonitor({ k: 2, capacity: 2 ** 18, scalar: true }, budget, () => found.push(budget.test));
  monitor.detectors.add(new CycleDetector(monitor));
  const nested = (thread, outer, inner) =>
    [outer, inner, inner, outer].forEach((space, i) => {
      const [op, before, after] = i < 2 ? [Op.Update, 0, 1] : [Op.Store, 1, 0];
      monitor.atomic(thread, { op, site: 1, space, lo: 0, width: 4, before, after, flags: Flag.None });
    });
  for (let row = 0; row < 20_001; row++) nested(0, TABLE, FIRST_ROW + row);
  for (let row = 0; row < 70; row++) nested(0, FIRST_ROW + row, TABLE);
  for (let row = 100; row < 200; row++) nested(0, LEFT, FIRST_ROW + row);
  for (const name of ['one', 'two']) {
    budget.test = name;
    nested(0, LEFT, RIGHT);
    nested(1, RIGHT, LEFT);
    monitor.separate();
  }
  expect(found).toEqual(['two']);
});
