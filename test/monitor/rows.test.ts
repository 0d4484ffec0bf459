// Ranges at a constant stride are one event, which has to stand for just their bytes and none between them.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Budget } from '../../monitor/budget';
import { Analysis } from '../../monitor/recording/analysis';
import { Scatter } from '../../monitor/recording/scatter';
import { Footprint } from '../../monitor/threads/footprint';
import { ThreadMonitor } from '../../monitor/threads/monitor';
import { RaceDetector } from '../../monitor/threads/races';
import { Rows } from '../../monitor/threads/rows';
import { ThreadRun } from '../../monitor/threads/run';
import { Flag, Op } from '../../vocabulary/events';
import { Tag } from '../../vocabulary/records';
import { SEED } from '../support/random';
import { RecordWriter, analyseRounds } from '../support/records';

const [BYTES, OTHER_BYTES, LOCKS] = [4, 8, 14];
const holds = (property, numRuns) => fc.assert(property, { seed: SEED, numRuns });

const shapes = (unit) =>
  fc
    .record({ lo: fc.nat(40), length: fc.integer({ min: 1, max: 4 }), gap: fc.nat(9), count: fc.nat(8) })
    .map(({ lo, length, gap, count }) => ({
      lo: lo * unit,
      length: length * unit,
      stride: (length + gap + 1) * unit,
      count: count + 1,
    }));
const rowsOf = ({ lo, length, stride, count }) =>
  Array.from({ length: count }, (_, row) => [lo + row * stride, lo + row * stride + length]);
const meet = ([lo, hi], [otherLo, otherHi]) => lo < otherHi && otherLo < hi;
const overlap = (one, other) => rowsOf(one).some((row) => rowsOf(other).some((each) => meet(row, each)));

function append(run, shape) {
  const position = run.append(Op.Write, 0, run.end, run.end + 1, 0);
  run.setTarget(position, 1, shape.lo, rowsOf(shape).at(-1)[1]);
  if (shape.count > 1) run.setRows(position, shape.length, shape.stride);
  return position;
}

test('two accesses overlap if two of their rows do, and the first such rows are where they meet', () => {
  holds(
    fc.property(shapes(1), shapes(1), (one, other) => {
      const run = new ThreadRun(256);
      const positions = [append(run, one), append(run, other)];
      expect(run.rangesOf(1)).toEqual(rowsOf(one));
      expect(run.overlap(...positions)).toBe(overlap(one, other));
      const row = rowsOf(one).find((own) => rowsOf(other).some((each) => meet(own, each)));
      if (row) expect(run.meetingOf(...positions)).toEqual([row, rowsOf(other).find((each) => meet(row, each))]);
    }),
    2000,
  );
});

test('a footprint knows the last access to each byte, and has none in a gap', () => {
  const picks = fc.array(fc.nat(3), { minLength: 1, maxLength: 12 });
  holds(
    fc.property(fc.array(shapes(200), { minLength: 4, maxLength: 4 }), picks, shapes(200), (kinds, order, asked) => {
      const run = new ThreadRun(256);
      const footprint = new Footprint(run);
      const added = order.map((kind) => kinds[kind]);
      for (const shape of added) footprint.add(append(run, shape));
      const found = [];
      footprint.collectUnder(append(run, asked), 0, found);
      const bytes = rowsOf(asked).flatMap(([lo, hi]) => [0, 1, 2, 3].map((n) => Math.min(lo + 200 * n, hi - 1)));
      const lasts = bytes.map(
        (lo) => 1 + added.findLastIndex((shape) => overlap(shape, { lo, length: 1, stride: 1, count: 1 })),
      );
      expect(found).toEqual(expect.arrayContaining(lasts.filter((position) => position > 0)));
      for (const position of found) expect(overlap(added[position - 1], asked)).toBe(true);
    }),
    1000,
  );
});

function touch(writer, thread, tag, name, shape, { view = BYTES, isDownwards = false } = {}) {
  for (const [lo, hi] of isDownwards ? rowsOf(shape).reverse() : rowsOf(shape))
    writer.add(thread, tag, name, view, 0, lo, hi);
}

test.each([
  ['long rows', 100, 0],
  ['short ones among many others', 1, 200],
])('threads that write %s race just where they share a byte', (_, unit, others) => {
  const loops = fc.array(fc.record({ thread: fc.nat(2), shape: shapes(unit), isDownwards: fc.boolean() }), {
    minLength: 2,
    maxLength: 5,
  });
  holds(
    fc.property(loops, (all) => {
      const writer = new RecordWriter();
      for (const thread of [0, 1, 2])
        touch(writer, thread, Tag.Read, 'other', { lo: 0, length: 1, stride: 2, count: others }, { view: OTHER_BYTES });
      all.forEach(({ thread, shape, isDownwards }, i) => touch(writer, thread, Tag.Write, i, shape, { isDownwards }));
      const { found, findings } = analyseRounds([writer.takeRound()]);
      const racing = all.flatMap((one, i) =>
        all.flatMap((other, j) =>
          i < j && one.thread !== other.thread && overlap(one.shape, other.shape)
            ? `${i} ${one.thread},${j} ${other.thread}`
            : [],
        ),
      );
      expect(found).toEqual(racing.sort());
      for (const { accesses, bytes } of findings)
        for (const { text } of accesses)
          expect(rowsOf(all[parseInt(text)].shape).some(([lo, hi]) => lo <= bytes[0] && bytes[1] <= hi)).toBe(true);
    }),
    300,
  );
});

const GRID = { lo: 0, length: 100, stride: 200, count: 1000 };

function section(writer, thread, turn, body = () => {}) {
  writer.add(thread, Tag.Update, 'lock', LOCKS, 0, 0, 2 * turn, 0, 1);
  body();
  writer.add(thread, Tag.Store, 'unlock', LOCKS, 0, 0, 2 * turn + 1, 1, 0);
}

test('rows are joined within a loop, and never across an access that is no part of it', () => {
  const row = (y) => ({ ...GRID, lo: y * GRID.stride, count: 1 });
  const byte = { lo: 0, length: 1, stride: 1, count: 1 };
  const writer = new RecordWriter();
  touch(writer, 1, Tag.Write, 'last row', row(9));
  touch(writer, 1, Tag.Write, 'raise', byte, { view: OTHER_BYTES });
  const first = writer.takeRound();
  for (let y = 0; y < 10; y++) {
    if (y === 9) touch(writer, 2, Tag.Read, 'look', byte, { view: OTHER_BYTES });
    for (const name of ['one', 'other']) touch(writer, 2, Tag.Write, name, row(y));
  }
  expect(analyseRounds([first, writer.takeRound()])).toMatchObject({ found: ['look 2,raise 1'], shown: 2 + 2 + 1 + 2 });
});

test('each row counts as an event against what is remembered', () => {
  const run = new ThreadRun(256);
  const remembered = [100, 100, 50, 7, 300, 1, 1].map((count) => append(run, { ...GRID, count }) - run.horizon + 1);
  expect(remembered).toEqual([1, 2, 3, 3, 1, 1, 2]);
});

test('scattered bytes come back as the ranges that they make', () => {
  const starts = fc.oneof(
    fc.nat(200),
    fc.integer({ min: 16_300, max: 16_400 }),
    fc.integer({ min: 49_100, max: 49_200 }),
  );
  holds(
    fc.property(fc.array(fc.tuple(starts, fc.integer({ min: 1, max: 64 }))), (added) => {
      const scatter = new Scatter(Op.Write, 0, 0);
      const bytes = new Set(added.flatMap(([lo, length]) => Array.from({ length }, (_, i) => lo + i)));
      for (const [lo, length] of added) scatter.add(lo, lo + length);
      const edges = [];
      scatter.forEachRange((lo, hi) => edges.push(lo, hi));
      const expected = [...bytes].flatMap((byte) =>
        [bytes.has(byte - 1) ? [] : byte, bytes.has(byte + 1) ? [] : byte + 1].flat(),
      );
      expect(edges).toEqual(expected.sort((a, b) => a - b));
    }),
    500,
  );
});

test.each([
  [100, []],
  [200, [expect.stringContaining('The memory budget was too small')]],
])(
  'two interleaved shares of %i rows a step are forgotten in silence only once both threads are past them',
  (count, limits) => {
    const budget = new Budget();
    const monitor = new ThreadMonitor({ k: 2, capacity: 256, scalar: false }, budget, () => expect.unreachable());
    monitor.detectors.add(new RaceDetector(monitor));
    for (let step = 0; step < 5; step++) {
      const arrivals = [0, 1].map((thread) => {
        const rows = new Rows().begin(Op.Write, thread, 1, thread, thread + 1);
        while (rows.count < count) rows.extend(rows.hi + 2);
        monitor.rows(thread, rows, Flag.None);
        const arrival = monitor.step(thread, Op.Signal, 2);
        // It goes to sleep at the barrier, and the other thread does not need that.
        monitor.step(thread, Op.Nothing, 2);
        return arrival;
      });
      for (const thread of [0, 1]) monitor.gate(thread, arrivals[1 - thread]);
    }
    expect([...budget.limits].slice(0, 1)).toEqual(limits);
  },
);

test('scattered accesses are shown once their thread makes no more, whatever else it records', () => {
  const writer = new RecordWriter();
  const { merger } = new Analysis({ k: 2, memoryMb: 512, root: '/', parseSql: () => undefined });
  touch(writer, 1, Tag.Write, 'here and there', { lo: 0, length: 1, stride: 2, count: 200 });
  const shown = [0, 1].map(() => {
    writer.add(1, Tag.Turn, 'tick', 0, 0);
    merger.feed(...writer.takeRound()[0]);
    merger.advance();
    merger.flush(false);
    return merger.threads.run.end;
  });
  expect(shown).toEqual([0, 129]);
});

test('a thousand rows are one event, except under a lock', () => {
  const [free, locked] = [new RecordWriter(), new RecordWriter()];
  touch(free, 1, Tag.Write, 'grid', GRID);
  section(locked, 1, 0, () => touch(locked, 1, Tag.Write, 'grid', GRID));
  expect([free, locked].map((writer) => analyseRounds([writer.takeRound()]).shown)).toEqual([1, 1002]);
});

test.each([
  ['a gap', 150, ['after 2,before 1']],
  ['a row', 250, ['flag 1,grid 2']],
])('a read of rows with a write to %s of them before it', (place, lo, found) => {
  const writer = new RecordWriter();
  const byte = { lo, length: 1, stride: 1, count: 1 };
  touch(writer, 1, Tag.Write, 'before', byte, { view: OTHER_BYTES });
  section(writer, 1, 0, () => touch(writer, 1, Tag.Write, 'flag', byte));
  section(writer, 2, 1);
  touch(writer, 2, Tag.Read, 'grid', GRID);
  touch(writer, 2, Tag.Write, 'after', byte, { view: OTHER_BYTES });
  expect(analyseRounds([writer.takeRound()]).found, place).toEqual(found);
});

test.each([
  ['a gap', 150, true],
  ['a row', 250, false],
])('a section can move past a write of rows only if what it reads is in no row: %s', (_, lo, mayMove) => {
  const writer = new RecordWriter();
  const byte = { lo, length: 1, stride: 1, count: 1 };
  section(writer, 1, 0, () => {
    touch(writer, 1, Tag.Read, 'flag', byte);
    touch(writer, 1, Tag.Write, 'inside', byte, { view: OTHER_BYTES });
  });
  touch(writer, 2, Tag.Write, 'grid', GRID);
  section(writer, 2, 1);
  touch(writer, 2, Tag.Write, 'after', byte, { view: OTHER_BYTES });
  expect(analyseRounds([writer.takeRound()]).found.includes('after 2,inside 1')).toBe(mayMove);
});
