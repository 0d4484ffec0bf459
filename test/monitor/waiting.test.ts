import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Budget } from '../../monitor/budget';
import { DETECTORS } from '../../monitor/threads/detectors';
import { ThreadMonitor } from '../../monitor/threads/monitor';
import { Flag, Op } from '../../vocabulary/events';
import { SiteFlag as F, UNKNOWN_SITE } from '../../vocabulary/sites';
import { SEED } from '../support/random';
import {
  executeWaiting,
  isRace,
  possibleFrom,
  startOf,
  stateAfter,
  waitingPrograms,
} from '../support/waiting-programs';

const TAKES = F.Guard | F.Retries | F.Stalls;
const WAITS = F.Retries | F.Stalls | F.Sleeps | F.WaitsOnZero;
/** Each step as an event, with what the plugin says of such code. */
const STEPS = {
  write: [Op.Write, 0],
  test: [Op.Read, F.Guard],
  fetch: [Op.Read, F.Contained | F.Inert],
  bump: [Op.Write, F.Derived],
  lock: [Op.Update, TAKES],
  share: [Op.Update, TAKES | F.Derived],
  upgrade: [Op.Update, TAKES],
  unlock: [Op.Store, F.Unused],
  unshare: [Op.Update, F.Unused | F.Derived],
  set: [Op.Store, F.Unused],
  poll: [Op.Load, WAITS | F.Guard | F.Repeated],
  wait: [Op.Wait, WAITS | F.Unused],
  look: [Op.Load, WAITS | F.Unused],
  wake: [Op.Wake, WAITS | F.Unused],
  notify: [Op.Notify, F.Unused],
};
const CELLS = ['x', 'y', 'm', 'n', 'rw', 'flag', 'bell'];

function findingsIn(threads, events) {
  const sites = [UNKNOWN_SITE];
  const numbers = threads.map((code) =>
    code.map(({ op, count }) => {
      const flags = F.Selected | STEPS[op][1] | (count === 1 ? F.WakesOne : 0);
      return (
        sites.push({ ...UNKNOWN_SITE, flags, index: sites.length, value: op === 'bump' ? [sites.length - 1] : [] }) - 1
      );
    }),
  );
  const found = [];
  const monitor = new ThreadMonitor({ k: 2, capacity: 1024, scalar: false, sites }, new Budget(), (prediction) =>
    found.push(prediction),
  );
  monitor.detectors.add(...DETECTORS.map((Detector) => new Detector(monitor)));
  for (const { thread, index, op: name, cell, before, after, woken } of events) {
    const [op, site, space] = [STEPS[name][0], numbers[thread][index], CELLS.indexOf(cell)];
    const access = { op, site, space, lo: 0, width: 4, before, after, flags: Flag.None };
    if (op <= Op.Write) monitor.plain(thread, op, site, space, 0, 4);
    else if (op < Op.Wake) monitor.atomic(thread, access);
    else monitor.wakeUp(thread, { ...access, after: op === Op.Notify && woken === 0 ? ~before : before });
  }
  monitor.finish();
  return found;
}

test('every witness can be played, and most races and hangs that any schedule has are found from one run', () => {
  const counts = { race: [0, 0], hang: [0, 0] };
  fc.assert(
    fc.property(waitingPrograms, (program) => {
      const { threads } = program;
      const events = executeWaiting(program);
      if (!events) return;
      const found = { race: false, hang: false };
      for (const { kind, events: positions, witness } of findingsIn(threads, events)) {
        const order = [...events.keys()]
          .slice(0, witness.start - 1)
          .concat(witness.order.map((position) => position - 1));
        const played = order.map((index) => events[index]);
        // The last events of a witness, one for each of its threads, need only be next.
        const last = played.findLastIndex(({ thread }, i) =>
          played.slice(i + 1).some((later) => later.thread === thread),
        );
        const involved = [...new Set(positions.map((position) => events[position - 1].thread))];
        const state = stateAfter(threads, played.slice(0, Math.max(last + 1, played.length - involved.length)));
        expect(state, `${kind} [${order}]`).toBeDefined();
        if (kind === 'race') expect(isRace(threads, state, ...involved)).toBe(true);
        else expect(possibleFrom(threads, state).hang, `${kind} [${order}]`).toBe(true);
        found[kind === 'race' ? 'race' : 'hang'] = true;
      }
      for (const [what, isPossible] of Object.entries(possibleFrom(threads, startOf(threads))))
        counts[what] = [counts[what][0] + Number(found[what]), counts[what][1] + Number(isPossible)];
    }),
    { seed: SEED, numRuns: Number(process.env.PROPERTY_RUNS ?? 400) },
  );
  if (process.env.PROPERTY_RUNS) console.log(counts);
  expect(counts.race[0] / counts.race[1]).toBeGreaterThan(0.9);
  expect(counts.hang[0] / counts.hang[1]).toBeGreaterThan(0.85);
});
