import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Budget } from '../../monitor/budget';
import { Op } from '../../vocabulary/events';
import { SiteFlag, UNKNOWN_SITE } from '../../vocabulary/sites';
import { TaskMonitor } from '../../monitor/tasks/monitor';
import { Edge, FrameMode } from '../../vocabulary/tasks';
import { expectConsistent } from '../support/checker';
import { dropsOf, mayRun, isNext, showRun } from '../support/oracle';
import { SEED } from '../support/random';

// Every read is a check. One call reads x in an early turn and writes it in a later one, inside atomic().
const access = fc.record({ op: fc.constantFrom('r', 'w'), target: fc.constantFrom('y', 'z') });
const turn = fc.record({
  before: fc.array(access, { maxLength: 2 }),
  after: fc.array(access, { maxLength: 1 }),
  follows: fc.array(fc.nat(20), { maxLength: 1 }),
  intrudes: fc.boolean(),
});
const loops = fc.record({
  turns: fc.array(turn, { minLength: 4, maxLength: 6 }),
  opening: fc.nat(1),
  gap: fc.integer({ min: 1, max: 2 }),
});

/** Turns are the threads, and an edge is a fork at the end of the earlier turn. */
function runOf({ turns, opening, gap }) {
  const closing = opening + gap;
  const parents = turns.map(({ follows }, i) => [
    ...(i > 0 ? follows.map((n) => n % i) : []),
    ...(i === closing ? [opening] : []),
  ]);
  const run = turns.flatMap(({ before, after, intrudes }, i) => {
    const middle =
      i === opening
        ? [{ op: 'r', target: 'x', role: 'opening' }]
        : i === closing
          ? [{ op: 'w', target: 'x', role: 'closing' }]
          : intrudes && i > closing && !turns.slice(closing + 1, i).some((other) => other.intrudes)
            ? [{ op: 'w', target: 'x', role: 'intruder' }]
            : [];
    const forks = parents.flatMap((list, child) => (list.includes(i) ? [{ op: 'fork', target: `T${child}` }] : []));
    return [{ op: 'begin' }, ...before, ...middle, ...after, ...forks].map((event) => ({ thread: `T${i}`, ...event }));
  });
  return { run, parents };
}

function predict({ run, parents }) {
  // Every read decides all that its call does next, so none may see another write.
  const sites = [UNKNOWN_SITE, { ...UNKNOWN_SITE, flags: SiteFlag.Selected | SiteFlag.Guard | SiteFlag.Judged }];
  const found = [];
  const monitor = new TaskMonitor({ k: 2, capacity: 256 }, sites, new Budget(), ({ witness }) => found.push(witness));
  const owner = {
    caller: undefined,
    callSite: 0,
    enclosing: undefined,
    mode: FrameMode.Atomic,
    isDeclared: true,
    test: 0,
    turn: 0,
    rank: 0,
  };
  const starts = [];
  const positions = run.map(({ thread, op, target, role }) => {
    if (op === 'fork') return 0;
    if (op !== 'begin')
      return monitor.history.access({
        op: op === 'r' ? Op.Read : Op.Write,
        site: 1,
        object: 1,
        key: target.charCodeAt(0),
        call: role && role !== 'intruder' ? owner : undefined,
        callSite: 0,
        flags: 0,
        value: 0,
      });
    monitor.examine();
    starts.push(monitor.history.beginTurn(starts.length));
    for (const parent of parents[Number(thread.slice(1))]) monitor.history.follow(starts[parent], Edge.Hard);
    return starts.at(-1);
  });
  monitor.examine();
  const withForks = (event) => (run[event + 1]?.op === 'fork' ? [event, ...withForks(event + 1)] : [event]);
  const eventsOf = (list) =>
    list
      .filter((position) => positions.includes(position))
      .flatMap((position) => withForks(positions.indexOf(position)));
  return found.map(({ start, order }) => eventsOf([...Array(start).keys()].slice(1).concat(order)));
}

const roleIn = (run, role) => run.findIndex((event) => event.role === role);
const isFreeIn = (run) => (event) =>
  event >= roleIn(run, 'intruder') && run[event].thread === run[roleIn(run, 'intruder')].thread;

/** Tries every order of whole turns. */
function canIntrude(run, order = []) {
  const [opening, intruder, closing] = ['opening', 'intruder', 'closing'].map((role) => roleIn(run, role));
  return [...new Set(run.map(({ thread }) => thread))].some((thread) => {
    const next = [...order];
    for (const event of [...run.keys()].filter((i) => run[i].thread === thread)) {
      if (!(isFreeIn(run)(event) ? isNext : mayRun)(run, next, event)) return false;
      next.push(event);
      if (event === closing) return next.indexOf(intruder) > next.indexOf(opening) && dropsOf(next) <= 2;
    }
    return canIntrude(run, next);
  });
}

test('every witness between tasks checks, and nearly all that brute force finds is found', () => {
  let [found, possible] = [0, 0];
  fc.assert(
    fc.property(
      loops.map(runOf).filter(({ run }) => roleIn(run, 'intruder') >= 0),
      (loop) => {
        const { run } = loop;
        const witnesses = predict(loop);
        const isPossible = canIntrude(run);
        for (const order of witnesses) {
          expectConsistent(run, order, isFreeIn(run));
          expect(order.filter((event) => run[event].role).map((event) => run[event].role)).toEqual([
            'opening',
            'intruder',
            'closing',
          ]);
          expect(isPossible, showRun(run)).toBe(true);
        }
        found += Number(witnesses.length > 0);
        possible += Number(isPossible);
      },
    ),
    { seed: SEED, numRuns: 500 },
  );
  expect(possible).toBeGreaterThan(100);
  expect(found / possible).toBeGreaterThan(0.9);
});
