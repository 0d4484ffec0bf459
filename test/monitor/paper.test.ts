import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { check, expression, pattern, serial, sliceHeight } from '../../monitor';
import { parseRun, schedules, showRun } from '../support/oracle';
import { SEED, runs } from '../support/random';

const reaches = (run, reordered, options) =>
  check(run, expression(`^ ${showRun(reordered)} $`), { model: 'whole', ...options }).findings.length > 0;
const own = (thread, count) => Array.from({ length: count }, (_, i) => ({ thread, op: 'w', target: `${thread}_${i}` }));

describe('facts', () => {
  test.each([0, 1, 2])('two threads of k + 2 events need k + 1 drops to alternate, and 1 to go back (k = %i)', (k) => {
    const [first, second] = [own('A', k + 2), own('B', k + 2)];
    const alternating = first.flatMap((event, i) => [event, second[i]]);
    expect(sliceHeight([...first, ...second], alternating)).toBe(k + 1);
    expect(sliceHeight(alternating, [...first, ...second])).toBe(1);
    for (const engine of ['stream', 'frontier'])
      expect([k, k + 1].map((bound) => reaches([...first, ...second], alternating, { k: bound, engine }))).toEqual([
        false,
        true,
      ]);
  });

  test('the relation is reflexive, and neither symmetric nor transitive', () => {
    const [abc, bac, cba] = ['A:w(a) B:w(b) C:w(c)', 'B:w(b) C:w(c) A:w(a)', 'C:w(c) B:w(b) A:w(a)'].map(parseRun);
    expect([sliceHeight(abc, abc), sliceHeight(abc, bac), sliceHeight(bac, cba), sliceHeight(abc, cba)]).toEqual([
      0, 1, 1, 2,
    ]);
    const [serialRun, mixed] = [
      'A:w(a) A:w(a) A:w(a) B:w(b) B:w(b) B:w(b)',
      'A:w(a) B:w(b) A:w(a) B:w(b) A:w(a) B:w(b)',
    ].map(parseRun);
    expect([sliceHeight(mixed, serialRun), sliceHeight(serialRun, mixed)]).toEqual([1, 2]);
  });

  test('two write-read halves swap with one drop, and by no number of swaps', () => {
    const [run, swapped] = ['T1:w(x) T1:r(x) T2:w(x) T2:r(x)', 'T2:w(x) T2:r(x) T1:w(x) T1:r(x)'].map(parseRun);
    expect([reaches(run, swapped, { k: 1 }), reaches(run, swapped, { k: Infinity, by: 'swaps' })]).toEqual([
      true,
      false,
    ]);
  });

  test('n events never need more than n - 1 drops', () => {
    fc.assert(
      fc.property(
        runs(3, 1).map((run) => run.slice(0, 6)),
        (run) => {
          expect([...schedules(run, run.length - 1)]).toEqual([...schedules(run, Infinity)]);
          for (const order of schedules(run, Infinity))
            if (order.length === run.length)
              expect(
                sliceHeight(
                  run,
                  order.map((event) => run[event]),
                ),
              ).toBeLessThan(run.length);
        },
      ),
      { seed: SEED, numRuns: 30 },
    );
  });
});

describe('corrections', () => {
  test('the height is the number of drops, not one more', () => {
    expect(sliceHeight(parseRun('A:w(a) B:w(b)'), parseRun('B:w(b) A:w(a)'))).toBe(1);
  });

  test.each(['stream', 'frontier'])(
    'a read waits for its writer, and a write for the reads of the initial value (%s)',
    (engine) => {
      for (const run of ['T1:w(x) T2:r(x)', 'T1:r(x) T2:w(x)'].map(parseRun)) {
        expect([reaches(run, run.toReversed(), { engine, k: 5 }), sliceHeight(run, run.toReversed())]).toEqual([
          false,
          Infinity,
        ]);
      }
    },
  );

  test('missing the serial language with k slices proves nothing', () => {
    const run = parseRun('A:begin B:begin C:begin A:end B:end C:end');
    expect(
      [1, 2].map((k) => check(run, serial(), { k })).map(({ serial: { found }, findings }) => [found, findings]),
    ).toEqual([
      [false, []],
      [true, []],
    ]);
  });

  test('targets that one thread uses cost no states', () => {
    const meeting = (cells) =>
      ['A', 'B', 'C', 'D']
        .flatMap((thread) => own(thread, cells))
        .concat(['A', 'B', 'C', 'D'].flatMap((thread) => parseRun(`${thread}:r(n) ${thread}:w(n)`)));
    const [few, many] = [20, 2000].map((cells) =>
      check(meeting(cells), pattern('D:w(n)', 'B:w(n)', 'A:w(A_0)'), { engine: 'stream', model: 'whole' }),
    );
    expect(many).toMatchObject({ findings: [], limits: [], peakStates: few.peakStates });
    expect(few.peakStates).toBeLessThan(1000);
  });
});
