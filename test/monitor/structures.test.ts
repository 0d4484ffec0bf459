// The monitor's quick structures, each against the plain one that it stands for.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Budget } from '../../monitor/budget';
import { History } from '../../monitor/tasks/history';
import { LatestTable } from '../../monitor/tasks/latest';
import { Ancestors } from '../../monitor/tasks/order';
import { Touched } from '../../monitor/threads/touched';
import { Edge } from '../../vocabulary/tasks';
import { SEED } from '../support/random';

const holds = (property) => fc.assert(property, { seed: SEED, numRuns: 20 });
const many = (item, length) => fc.array(item, { minLength: length, maxLength: length });

test('a table of latest positions is a map, also once it has grown and forgotten', () => {
  holds(
    fc.property(many(fc.tuple(fc.integer({ min: -40, max: 40 }), fc.nat(20)), 1000), fc.nat(999), (places, age) => {
      const [table, map] = [new LatestTable(1), new Map()];
      places.forEach(([object, key], i) => {
        const at = table.claim(object, key);
        table.words[at] = i + 1;
        map.set(`${object} ${key}`, i + 1);
      });
      table.forgetBefore(age + 1);
      expect(places.map(([object, key]) => table.words[table.find(object, key)])).toEqual(
        places.map((place) => map.get(place.join(' '))).map((position) => (position > age ? position : 0)),
      );
    }),
  );
});

test('the ancestors of a turn are those that its edges lead to', () => {
  const edge = fc.tuple(fc.integer({ min: 1, max: 4 }), fc.constantFrom(Edge.Hard, Edge.Hard, Edge.Queue, Edge.Seen));
  holds(
    fc.property(many(fc.array(edge, { minLength: 1, maxLength: 2 }), 100), (graph) => {
      const history = new History(1024, []);
      const [turns, ancestors] = [[], []];
      graph.forEach((edges, i) => {
        turns.push(history.beginTurn(i + 1));
        const real = edges.filter(([back]) => back <= i);
        for (const [back, kind] of real) history.follow(turns[i - back], kind);
        const parents = real.filter(([, kind]) => kind !== Edge.Seen).map(([back]) => ancestors[i - back]);
        ancestors.push(new Set([turns[i], ...parents.flatMap((each) => [...each])]));
      });
      const include = (turn) => new Ancestors(history, new Budget(), history.turn, true).include(turn, history.run.end);
      expect(turns.filter(include)).toEqual(turns.filter((turn) => ancestors.at(-1).has(turn)));
    }),
  );
});

test('a summary of touched bytes never denies an access, and leaves out one that is old enough', () => {
  const range = fc.tuple(fc.nat(1 << 20), fc.integer({ min: 1, max: 400 }));
  holds(
    fc.property(many(range, 400), (ranges) => {
      const touched = new Touched();
      ranges.forEach(([lo, size], i) => touched.add(lo, lo + size, i + 1));
      expect(ranges.filter(([lo, size], i) => !touched.mayOverlap(lo + size - 1, lo + size, i))).toEqual([]);
    }),
  );
  const touched = new Touched();
  touched.add(0, 1 << 20, 1);
  touched.add(8, 12, 2);
  expect([touched.mayOverlap(64, 72, 1), touched.mayOverlap(0, 72, 1)]).toEqual([false, true]);
});
