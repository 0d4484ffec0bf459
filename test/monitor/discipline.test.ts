import fc from 'fast-check';
import { expect, test } from 'vitest';
import { check, parseTrace, race } from '../../monitor';
import { BlockWriter } from '../../monitor/trace/blocks';
import { Discipline } from '../../monitor/trace/discipline';
import { Skipper } from '../../monitor/trace/skipper';
import { SEED, runs } from '../support/random';

function mayRace(events) {
  const [writer, discipline] = [new BlockWriter(), new Discipline()];
  for (const event of events) writer.addEvent(event);
  discipline.takeBlock(writer.take());
  return discipline.mayRace(writer.numbering.objectNames.indexOf('x'));
}

/** A step is a thread, and an access to `x` under some locks, a fork or a join. */
const eventsOf = (steps) =>
  steps.flatMap(([thread, op, locks, other]) =>
    op.length > 1
      ? [{ thread, op, target: other }]
      : [
          ...locks.map((target) => ({ thread, op: 'acq', target })),
          { thread, op, target: 'x' },
          ...locks.map((target) => ({ thread, op: 'rel', target })),
        ],
  );

function hasUnguardedPair(steps) {
  const before = new Map(['A', 'B', 'C'].map((thread) => [thread, new Set()]));
  return steps.some(([thread, op, locks, other], i) => {
    const [from, to] = op === 'fork' ? [thread, other] : [other, thread];
    if (op.length > 1) return void before.get(from).forEach((step) => before.get(to).add(step));
    const isRival = ([, theirs, held], j) =>
      [op, theirs].includes('w') &&
      theirs.length === 1 &&
      !before.get(thread).has(j) &&
      !held.some((lock) => locks.includes(lock));
    before.get(thread).add(i);
    return steps.slice(0, i).some(isRival);
  });
}

test('a variable is cleared only if a lock, or forks and joins, keep all its conflicting accesses apart', () => {
  const thread = fc.constantFrom('A', 'B', 'C');
  const step = fc.tuple(thread, fc.constantFrom('r', 'w', 'fork', 'join', 'fork'), fc.subarray(['l', 'm']), thread);
  let cleared = 0;
  fc.assert(
    fc.property(fc.array(step, { minLength: 5, maxLength: 12 }), (steps) => {
      if (mayRace(eventsOf(steps))) return;
      cleared++;
      expect(hasUnguardedPair(steps)).toBe(false);
    }),
    { seed: SEED, numRuns: 5000 },
  );
  expect(cleared).toBeGreaterThan(1000);
});

const SHARED =
  'A|w(x)|1\nA|fork(B)|2\nA|fork(C)|3\nB|acq(l)|4\nB|w(x)|5\nB|rel(l)|6\nC|acq(l)|7\nC|w(x)|8\nC|rel(l)|9\nA|join(B)|10\n';

test('a variable may be set up, shared under a lock, and read after the joins', () => {
  expect(mayRace(parseTrace(`${SHARED}A|join(C)|11\nA|r(x)|12`))).toBe(false);
  expect(check(parseTrace(`${SHARED}A|r(x)|12`), race()).findings).toHaveLength(1);
});

test('what a cleared variable passes on still orders the others', () => {
  const handOver = (target) =>
    `A|w(x)|1\nA|acq(l)|2\nA|w(f)|3\nA|rel(l)|4\nB|acq(l)|5\nB|r(${target})|6\nB|rel(l)|7\nB|r(x)|8`;
  expect(['f', 'g'].map((target) => check(parseTrace(handOver(target)), race()).findings.length)).toEqual([0, 1]);
});

/** Far more than one block of the tape, with a race at each end. */
function longTrace(siteOf) {
  const events = [
    { thread: 'A', op: 'w', target: 'early', site: 'a' },
    { thread: 'B', op: 'r', target: 'early', site: 'b' },
  ];
  for (let i = 0; i < 25_000; i++)
    for (const [op, target] of [
      ['acq', 'L'],
      ['w', 'guarded'],
      ['rel', 'L'],
    ])
      events.push({ thread: 'AB'[i % 2], op, target, site: siteOf(events.length) });
  return [
    ...events,
    { thread: 'A', op: 'w', target: 'late', site: 'c' },
    { thread: 'B', op: 'w', target: 'late', site: 'd' },
  ];
}

test.each([
  ['room for all of it', Infinity, String, 1],
  ['room for one block', 1, String, 2],
  ['too many named sites', Infinity, (index) => `line ${index}`, 2],
])('a long trace has the same verdict from a scratch space with %s', (_, room, siteOf, expectedPasses) => {
  const events = longTrace(siteOf);
  const blocks = [];
  const scratch = {
    write: (block) => blocks.length < room && blocks.push(block.slice()) > 0,
    read: (block) => block.set(blocks.shift()),
  };
  let passes = 0;
  const counted = {
    *[Symbol.iterator]() {
      passes++;
      yield* events;
    },
  };
  const verdict = check(counted, race(), { scratch });
  expect([verdict.findings.map(({ target }) => target), passes]).toEqual([['early', 'late'], expectedPasses]);
  expect(verdict).toEqual(check(events, race()));
});

/** Sections that race with nothing, and hand a value on from thread to thread. */
const filler = (count) =>
  Array.from({ length: count }, (_, i) =>
    [
      ['acq', 'other'],
      ['r', 'total'],
      ['w', 'total'],
      ['rel', 'other'],
    ].map(([op, target]) => ({ thread: `T${3 + (i % 2)}`, op, target, site: 'filler' })),
  ).flat();

function checkWith(decide, events, all) {
  const { skips } = Skipper.prototype;
  Skipper.prototype.skips = function (...event) {
    return decide(() => skips.apply(this, event));
  };
  try {
    const verdict = check(events, race(), { all });
    for (const { witness } of verdict.findings) {
      // A witness also shows each thread's last section, which may be long past, and lists threads that begin after it.
      witness.steps = witness.steps.flatMap(({ action, event }) => (/reads|writes/.test(action) ? event : []));
      witness.cuts = Object.entries(witness.cuts).filter(([, counts]) => counts.at(-1) > 0);
    }
    verdict.findings.sort(
      (one, other) => one.witness.steps.at(-1) - other.witness.steps.at(-1) || one.id.localeCompare(other.id),
    );
    return verdict;
  } finally {
    Skipper.prototype.skips = skips;
  }
}

test('the parts of a trace that no race needs are left out, and its verdict is the same', () => {
  const part = fc.record({
    run: runs(),
    suffix: fc.constantFrom('a', 'b', 'c'),
    cut: fc.nat(40),
    gap: fc.constantFrom(0, 3, 300),
  });
  let [skipped, found] = [0, 0];
  fc.assert(
    fc.property(fc.array(part, { minLength: 1, maxLength: 4 }), fc.boolean(), (parts, all) => {
      const events = parts.flatMap(({ run, suffix, cut, gap }, i) =>
        run
          .map(({ thread, op, target }, j) => ({
            thread,
            op,
            target: target + (op.length > 1 ? i : suffix),
            site: `${i} ${j}`,
          }))
          .toSpliced(cut % 2 ? cut : 0, 0, ...filler(gap)),
      );
      const whole = checkWith(() => false, events, all);
      const thinned = checkWith((isSkipped) => isSkipped() && ++skipped > 0, events, all);
      expect(thinned).toEqual(whole);
      found += whole.findings.length;
    }),
    { seed: SEED, numRuns: Number(process.env.PROPERTY_RUNS ?? 150) },
  );
  expect([skipped > 20_000, found > 100]).toEqual([true, true]);
});
