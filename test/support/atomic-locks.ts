// Locks made of atomic operations, run one operation at a time. Each yields [op, cell, change]; `as` names the step that takes or frees it.
const load = (cell) => ({ op: 'load', cell });
const store = (cell, value, as?) => ({ op: 'store', cell, next: () => value, as: () => as });
const update = (cell, next, as?) => ({ op: 'update', cell, next, as });
const cas = (cell, expected, value, as) => ({
  op: 'cas',
  cell,
  expected,
  next: () => value,
  as: (before) => (before === expected ? as : undefined),
});
const ifWas = (value, as) => (before) => (before === value ? as : undefined);

export const LOCKS = {
  'compare-exchange': {
    *lock(cell) {
      while ((yield cas(cell, 0, 1, 'acq')) !== 0);
    },
    *unlock(cell) {
      yield store(cell, 0, 'rel');
    },
  },
  exchange: {
    *lock(cell) {
      while ((yield update(cell, () => 1, ifWas(0, 'acq'))) !== 0);
    },
    *unlock(cell) {
      yield update(
        cell,
        () => 0,
        () => 'rel',
      );
    },
  },
  'test and test and set': {
    *lock(cell) {
      do while ((yield load(cell)) !== 0);
      while ((yield cas(cell, 0, 1, 'acq')) !== 0);
    },
    *unlock(cell) {
      yield store(cell, 0, 'rel');
    },
  },
  futex: {
    *lock(cell) {
      if ((yield cas(cell, 0, 1, 'acq')) === 0) return;
      while ((yield update(cell, () => 2, ifWas(0, 'acq'))) !== 0);
    },
    *unlock(cell) {
      if ((yield update(cell, (value) => value - 1, ifWas(1, 'rel'))) !== 1) yield store(cell, 0, 'rel');
    },
  },
  semaphore: {
    initial: 1,
    *lock(cell) {
      while ((yield load(cell)) === 0 || (yield cas(cell, 1, 0, 'acq')) !== 1);
    },
    *unlock(cell) {
      yield update(
        cell,
        (value) => value + 1,
        () => 'rel',
      );
    },
  },
  ticket: {
    *lock(cell) {
      const ticket = yield update(`${cell}-next`, (value) => value + 1);
      while ((yield { ...load(cell), as: ifWas(ticket, 'acq') }) !== ticket);
    },
    *unlock(cell) {
      yield update(
        cell,
        (value) => value + 1,
        () => 'rel',
      );
    },
  },
};

function* stepsOf(events, lock) {
  for (const event of events) {
    if (event.op === 'acq') yield* lock.lock(event.target);
    else if (event.op === 'rel') yield* lock.unlock(event.target);
    else yield event;
  }
}

/** Returns the low-level events. Each has `declared`, the event that it would be with declared locks. */
export function executeWithAtomics({ threads, choices }, lock) {
  const memory = {};
  const running = threads.map((events, id) => {
    const steps = stepsOf(events, lock);
    return { thread: `T${id}`, steps, next: steps.next() };
  });
  const events = [];
  for (let current; events.length < 80;) {
    const ready = running.filter(({ next }) => !next.done);
    if (ready.length === 0) break;
    const choice = choices[events.length % choices.length];
    if (!ready.includes(current) || choice % 3 === 0) current = ready[(choice >> 2) % ready.length];
    const {
      thread,
      next: { value: step },
    } = current;
    const before = memory[step.cell] ?? lock.initial ?? 0;
    if (step.cell) {
      const fails = step.op === 'cas' && before !== step.expected;
      memory[step.cell] = step.next && !fails ? step.next(before) : before;
      const op = fails ? 'failed' : step.op === 'cas' ? 'update' : step.op;
      events.push({
        thread,
        op,
        target: step.cell,
        before,
        after: fails ? step.expected : memory[step.cell],
        declared: { thread, op: step.as?.(before) ?? 'step', target: step.cell },
      });
    } else {
      events.push({ thread, ...step, declared: { thread, ...step } });
    }
    current.next = current.steps.next(before);
  }
  return events;
}
