// The middle of a long handover is left out before the monitor sees it. Nothing may be lost or made up by that.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { HandoverFilter } from '../../monitor/recording/handover-filter';
import { Tag } from '../../vocabulary/records';
import { SEED } from '../support/random';
import { RecordWriter, analyseRounds } from '../support/records';

const ITEMS = 16_000;
const [COUNTS, SLOTS, FLAGS] = [1, 2, 3].map((buffer) => 4 * buffer + 2);
const OUTSIDER = 9;

/** It puts all under one stripe, so that the records are merged in the order of the run. */
class Recorder extends RecordWriter {
  values = [];
  sequence = 0;

  plain(thread, tag, name, view, element) {
    this.add(thread, tag, name, view, 0, element, element + 1);
  }

  store(thread, cell, value) {
    this.add(thread, Tag.Store, 'publish', COUNTS, 4 * cell, 0, this.sequence++, this.values[cell] ?? 0, value);
    this.values[cell] = value;
  }

  *waitAbove(thread, name, cell, bound, hasThreshold) {
    while ((this.values[cell] ?? 0) <= bound) yield;
    const value = this.values[cell] ?? 0;
    this.add(thread, Tag.Load, name, COUNTS, 4 * cell, 0, this.sequence++, value, hasThreshold ? bound : value);
  }
}

/** One stage of a pipeline: it takes each item from the ring before it, and puts it in its own. */
function* stage(recorder, me, { stages, size, hasThreshold, faults }) {
  // The note of a new site would end the handover, and so make things easy.
  for (const name of ['flag', 'peek']) recorder.site(me, name);
  for (let item = 0; item < ITEMS; item++) {
    const has = (kind) =>
      faults.some((fault) => fault.kind === kind && fault.by % stages === me - 1 && fault.at === item);
    const slot = (ring) => ring * size + (item % size);
    if (me > 1) {
      yield* recorder.waitAbove(me, 'filled', me - 1, has('reads early') ? item - 1 : item, hasThreshold);
      recorder.plain(me, Tag.Read, 'take', SLOTS, slot(me - 1));
    }
    if (me < stages)
      yield* recorder.waitAbove(me, 'room', me + 1, item - size - (has('overruns') ? 1 : 0), hasThreshold);
    if (has('publishes early')) recorder.store(me, me, item + 1);
    if (me < stages) recorder.plain(me, Tag.Write, 'put', SLOTS, slot(me));
    if (has('flags')) recorder.plain(me, Tag.Write, 'flag', FLAGS, 0);
    if (has('peeks')) recorder.plain(me, Tag.Read, 'peek', SLOTS, slot(1));
    if (has('lets in an outsider')) recorder.plain(OUTSIDER, Tag.Write, 'intrude', SLOTS, slot(1));
    if (!has('publishes early')) recorder.store(me, me, item + 1);
    yield;
  }
}

/** Once all is over, it makes sure that a stage has got past an item, and reads the flag. */
function lookLate(recorder, { cell, item }) {
  recorder.waitAbove(OUTSIDER, 'progress', cell, item, true).next();
  recorder.plain(OUTSIDER, Tag.Read, 'look', FLAGS, 0);
}

function record(program) {
  const recorder = new Recorder();
  const running = Array.from({ length: program.stages }, (_, i) => stage(recorder, i + 1, program));
  const rounds = [];
  for (let turn = 0; running.length > 0; turn++) {
    const thread = running[turn % running.length];
    for (let steps = program.bursts[turn % program.bursts.length]; steps > 0; steps--)
      if (thread.next().done && running.splice(running.indexOf(thread), 1)) break;
    if (running.length === 0 && program.look) lookLate(recorder, program.look);
    if (turn % 500 > 0 && running.length > 0) continue;
    rounds.push(recorder.takeRound());
  }
  return rounds;
}

function analyseWhole(rounds) {
  const { take } = HandoverFilter.prototype;
  HandoverFilter.prototype.take = () => false;
  try {
    return analyseRounds(rounds);
  } finally {
    HandoverFilter.prototype.take = take;
  }
}

const PLAIN = { stages: 2, size: 8, hasThreshold: true, bursts: [3, 9, 1], faults: [] };

test.each([2, 3, 4])('a pipeline of %i threads is clean, and much of it is left out', (stages) => {
  const rounds = record({ ...PLAIN, stages });
  const [thinned, whole] = [analyseRounds(rounds), analyseWhole(rounds)];
  expect([thinned.found, thinned.limits]).toEqual([[], []]);
  expect(thinned.shown).toBeLessThan(0.6 * whole.shown);
});

test.each([
  ['publishes early', 0, 'put 1,take 2'],
  ['overruns', 0, 'put 1,take 2'],
  ['reads early', 1, 'put 1,take 2'],
  ['lets in an outsider', 0, 'intrude 9,put 1'],
])('one item in the middle at which a thread %s is a race', (kind, by, race) => {
  // In long bursts the other thread is far ahead, so nothing goes wrong in the run itself.
  const program = { ...PLAIN, size: 500, bursts: [200, 200, 400], faults: [{ kind, by, at: 10_010 }] };
  expect(analyseRounds(record(program)).found).toContain(race);
});

test('what is left out still orders what came before it', () => {
  const faults = [0, 2].map((by) => ({ kind: 'flags', by, at: by === 0 ? ITEMS - 100 : 5000 }));
  expect(analyseRounds(record({ ...PLAIN, stages: 3, faults })).found).toEqual([]);
});

test.each([
  [9000, []],
  [6000, []],
  [5999, ['flag 1,look 9']],
])('a thread that later needs only item %i of the second stage follows what that followed', (item, found) => {
  const faults = [{ kind: 'flags', by: 0, at: 6000 }];
  expect(analyseRounds(record({ ...PLAIN, faults, look: { cell: 2, item } })).found).toEqual(found);
});

test('any pipeline has the findings that it has when it is shown whole', () => {
  const kinds = ['publishes early', 'overruns', 'reads early', 'flags', 'flags', 'peeks', 'lets in an outsider'];
  const at = fc.oneof(
    fc.nat(ITEMS - 1),
    fc.integer({ min: ITEMS - 60, max: ITEMS - 1 }),
    fc.integer({ min: 12_000, max: 12_040 }),
  );
  const programs = fc.record({
    stages: fc.integer({ min: 2, max: 4 }),
    size: fc.constantFrom(1, 2, 8, 50, 300),
    hasThreshold: fc.boolean(),
    bursts: fc.array(fc.constantFrom(1, 2, 5, 40, 400), { minLength: 1, maxLength: 7 }),
    faults: fc.array(fc.record({ kind: fc.constantFrom(...kinds), by: fc.nat(11), at }), { maxLength: 4 }),
    look: fc.option(fc.record({ cell: fc.constantFrom(1, 2), item: at })),
  });
  fc.assert(
    fc.property(programs, (program) => {
      const rounds = record(program);
      const [thinned, whole] = [analyseRounds(rounds), analyseWhole(rounds)];
      // Nothing orders the outsider's write. A read that happens to be merged after it hides some of its later races.
      const found = thinned.found.filter((race) => whole.found.includes(race) || !race.includes('intrude'));
      expect([found, thinned.limits]).toEqual([whole.found, whole.limits]);
    }),
    { seed: SEED, numRuns: Number(process.env.PROPERTY_RUNS ?? 10), endOnFailure: true },
  );
});
