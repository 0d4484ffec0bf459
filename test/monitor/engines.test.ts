import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import {
  atomicity,
  check,
  deadlock,
  expression,
  fromAutomaton,
  orderViolation,
  race,
  serial,
  sliceHeight,
} from '../../monitor';
import { expectConsistent, expectRaceWitness, orderOf } from '../support/checker';
import { conflicting, dropsOf, isNext, parseRun, racyEvents, schedules, showRun } from '../support/oracle';
import { SEED, runs } from '../support/random';

const ENGINES = ['stream', 'frontier'];
const holds = (arbitraries, predicate, numRuns = 120) =>
  fc.assert(fc.property(...arbitraries, predicate), { seed: SEED, numRuns });
const short = runs(3, 2).map((run) => run.slice(0, 8));
const forked = short.map((run) => [
  { thread: 'T0', op: 'fork', target: 'T1' },
  ...run.slice(0, 6),
  { thread: 'T0', op: 'join', target: 'T1' },
  { thread: 'T0', op: 'r', target: 'x' },
]);
const whole = (run, k) => [...schedules(run, k)].filter((order) => order.length === run.length);

// Each expression beside a JavaScript one over "T0:w(x);" words, which is the oracle's idea of it.
const EXPRESSIONS = [
  ['T1:_ .* T0:_ .* T1:_', /T1:.*T0:.*T1:/],
  ['w(x) r(y) | r(y) w(x)', /w\(x\);\w+:r\(y\)|r\(y\);\w+:w\(x\)/],
  ['^ T2:_+ T0:_', /^(T2:[^;]*;)+T0:/],
  ['acq(_) .? acq(_) $', /acq\(\w\);([^;]*;)?\w+:acq\(\w\);$/],
  ['@a:w(@x) @b:_(@x)', /(?:^|;)(T\d):w\((\w)\);(?!\1)T\d:\w+\(\2\)/],
];
const accepts = (regex, run, order) => regex.test(order.map((event) => `${showRun([run[event]])};`).join(''));

describe.each(ENGINES)('the %s engine agrees with brute force', (engine) => {
  test.each(['whole', 'prefix'])('on expressions in the %s model', (model) => {
    holds(
      [fc.oneof(short, forked), fc.nat(2), fc.constantFrom(...EXPRESSIONS)],
      (run, k, [text, regex]) => {
        const orders = model === 'whole' ? whole(run, k) : [...schedules(run, k)];
        const { findings, limits } = check(run, expression(text), { engine, model, k });
        expect([findings.length > 0, limits], `${text} on ${showRun(run)}`).toEqual([
          orders.some((order) => accepts(regex, run, order)),
          [],
        ]);
        for (const { witness, k: height } of findings) {
          const order = orderOf(run, witness.cuts);
          expectConsistent(run, order);
          expect([accepts(regex, run, order), dropsOf(order), height <= k]).toEqual([true, height, true]);
          if (model === 'whole') expect(order).toHaveLength(run.length);
        }
      },
      250,
    );
  });

  test('on racy events', () => {
    holds([fc.oneof(runs(3, 2), forked), fc.nat(2)], (run, k) => {
      const { findings } = check(run, race(), { engine, k, all: true });
      expect(findings.map(({ accesses }) => accesses[1].event).sort(), showRun(run)).toEqual(
        [...racyEvents(run, k)].sort(),
      );
      for (const { witness } of findings) expectRaceWitness(run, orderOf(run, witness.cuts), k);
    });
  });

  test('on adjacent conflicts in the whole model', () => {
    holds([short, fc.nat(2)], (run, k) => {
      const isRacy = whole(run, k).some((order) =>
        order.some((event, i) => i > 0 && conflicting(run[event], run[order[i - 1]])),
      );
      expect(check(run, race(), { engine, k, model: 'whole' }).findings.length > 0).toBe(isRacy);
    });
  });
});

test('k = inf is reads-from equivalence', () => {
  holds(
    [runs(3, 2)],
    (run) => {
      const found = (engine) =>
        check(run, race(), { engine, k: Infinity, all: true }).findings.map(({ accesses }) => accesses[1].event);
      const racy = racyEvents(run, Infinity);
      expect(found('frontier').sort()).toEqual([...racy].sort());
      expect(found('auto').every((event) => racy.has(event))).toBe(true);
    },
    60,
  );
});

test('the post-image, swaps and height agree with brute force', () => {
  holds([short, fc.nat(3), fc.constantFrom(...EXPRESSIONS)], (run, k, [text, regex]) => {
    const all = whole(run, Infinity);
    const matching = all.filter((order) => accepts(regex, run, order));
    const inversions = (order) =>
      order.flatMap((event, i) =>
        order
          .slice(i)
          .filter((later) => later < event)
          .map((later) => [run[event], run[later]]),
      );
    const commute = ([one, other]) =>
      !conflicting(one, other) && !(one.target === other.target && /acq|rel/.test(one.op));
    const finds = (options) => check(run, expression(text), options).findings.length > 0;
    expect(finds({ k, post: true })).toBe(
      matching.some((order) => dropsOf([...run.keys()].map((event) => order.indexOf(event))) <= k),
    );
    for (const bound of [k, Infinity])
      expect(finds({ k: bound, by: 'swaps' })).toBe(
        matching.some((order) => inversions(order).length <= bound && inversions(order).every(commute)),
      );
    if (finds({ k, by: 'swaps' })) expect(finds({ k, model: 'whole' })).toBe(true);
    for (const order of all.slice(-5))
      expect(
        sliceHeight(
          run,
          order.map((event) => run[event]),
        ),
      ).toBe(dropsOf(order));
  });
});

test('deadlocks are those of brute force', () => {
  holds(
    [runs(3, 2)],
    (run) => {
      const isStuck = (order) => {
        const holder = (lock) =>
          ((last) => (last?.op === 'acq' ? last.thread : undefined))(
            run[order.findLast((event) => run[event].target === lock)],
          );
        const waits = [...run.keys()].filter((event) => run[event].op === 'acq' && isNext(run, order, event));
        return waits.some((a) =>
          waits.some(
            (b) =>
              a < b &&
              holder(run[a].target) === run[b].thread &&
              holder(run[b].target) === run[a].thread &&
              dropsOf([...order, a, b]) <= 2,
          ),
        );
      };
      const expected = [
        ...schedules(run, 2, (order) =>
          [order.toSorted(), order.at(-1), dropsOf(order), order.filter((event) => run[event].op === 'w')].join('/'),
        ),
      ].some(isStuck);
      for (const engine of [...ENGINES, 'auto'])
        expect(check(run, deadlock(), { engine }).findings.length > 0, `${engine}: ${showRun(run)}`).toBe(expected);
    },
    300,
  );
});

test.each([...ENGINES, 'auto'])(
  'the %s engine finds a lock-order cycle of three, but none under an outer lock',
  (engine) => {
    const take = (thread, ...locks) =>
      [
        ...locks.map((lock) => `${thread}:acq(${lock})`),
        ...locks.toReversed().map((lock) => `${thread}:rel(${lock})`),
      ].join(' ');
    const { findings } = check(
      parseRun([take('A', 'l', 'm'), take('B', 'm', 'n'), take('C', 'n', 'l')].join(' ')),
      deadlock(),
      { engine },
    );
    expect(findings.map(({ accesses }) => accesses.map(({ event }) => event).sort())).toEqual([[0, 1, 4, 5, 8, 9]]);
    expect(
      check(parseRun(`${take('A', 'g', 'l', 'm')} ${take('B', 'g', 'm', 'l')}`), deadlock(), { engine }).findings,
    ).toEqual([]);
  },
);

test.each([...ENGINES, 'auto'])('the %s engine finds a transaction that another thread can break', (engine) => {
  const split = parseRun('A:begin A:acq(l) A:r(x) A:rel(l) A:acq(l) A:w(x) A:rel(l) A:end B:acq(l) B:w(x) B:rel(l)');
  expect(
    check(split, atomicity(), { engine }).findings.map(({ accesses }) => accesses.map(({ event }) => event)),
  ).toEqual([[2, 9, 5]]);
  expect(
    check(
      split.filter((_, i) => i !== 3 && i !== 4),
      atomicity(),
      { engine },
    ).findings,
  ).toEqual([]);
});

test('serial says whether transactions can be pulled apart', () => {
  expect(check(parseRun('A:begin A:w(x) B:begin B:w(y) A:w(x) A:end B:end'), serial()).serial).toMatchObject({
    found: true,
    k: 1,
  });
  expect(
    check(parseRun('A:begin B:begin A:r(x) B:r(x) A:w(x) B:w(x) A:end B:end'), serial(), { k: Infinity }),
  ).toMatchObject({ serial: { found: false }, findings: [], limits: [] });
});

test('marks, messages and updates are events too', () => {
  const closeThenSend = orderViolation('send(@c)', 'close(@c)');
  expect(check(parseRun('A:use(c) B:close(c)'), orderViolation('use(@c)', 'close(@c)')).findings).toMatchObject([
    { evidence: 'predicted', accesses: [{ event: 1 }, { event: 0 }] },
  ]);
  expect(check(parseRun('A:send(m) B:recv(m) B:close(m)'), closeThenSend).findings).toEqual([]);
  expect(
    check(parseRun('A:use(c) A:rmw(n) B:rmw(n) B:close(c)'), orderViolation('use(@c)', 'close(@c)')).findings,
  ).toEqual([]);
});

test("a user's own automaton", () => {
  const twoOpen = fromAutomaton({
    states: 3,
    start: [0],
    accepting: [2],
    next: (open, { op }) =>
      [open === 2 ? 2 : open + (op === 'open' ? 1 : op === 'shut' ? -1 : 0)].filter((state) => state >= 0),
  });
  expect(check(parseRun('A:open A:shut B:open B:shut'), twoOpen).findings).toHaveLength(1);
  expect(check(parseRun('A:open A:shut A:w(x) B:r(x) B:open B:shut'), twoOpen).findings).toEqual([]);
  expect(() => fromAutomaton({ states: 1, start: [1], accepting: [], next: () => [] })).toThrow('no state 1');
});

test('under a state budget the monitor stays sound, and says that it was not exhaustive', () => {
  let cutShort = 0;
  holds([runs(3, 2), fc.constantFrom(...EXPRESSIONS)], (run, [text]) => {
    const { findings, limits } = check(run, expression(text), { engine: 'stream', stateBudget: 3 });
    for (const { witness } of findings) expectConsistent(run, orderOf(run, witness.cuts));
    if (findings.length === 0 && limits.length === 0)
      expect(check(run, expression(text), { engine: 'frontier' }).findings).toEqual([]);
    cutShort += limits.length;
  });
  expect(cutShort).toBeGreaterThan(0);
});
