// Brute force, written from the definitions. It shares no code with the monitor.
// A run is a list of { thread, op, target }, with ops r, w, acq, rel, fork, join and anything else as a bare mark.

export const parseRun = (text) =>
  text
    .trim()
    .split(/\s+/)
    .map((word) => {
      const [, thread, op, target] = /^(\w+):(\w+)(?:\((\w*)\))?$/.exec(word);
      return { thread, op, target };
    });

export const showRun = (run) =>
  run.map(({ thread, op, target }) => `${thread}:${op}${target === undefined ? '' : `(${target})`}`).join(' ');

export const dropsOf = (order) => order.filter((event, i) => event < order[i - 1]).length;

const lastWrite = (run, order, target) =>
  order.findLast((event) => run[event].op === 'w' && run[event].target === target);

export const conflicting = (one, other) =>
  one.thread !== other.thread &&
  one.target === other.target &&
  [one, other].every(({ op }) => op === 'r' || op === 'w') &&
  (one.op === 'w' || other.op === 'w');

export function isNext(run, order, event) {
  const { thread } = run[event];
  return (
    !order.includes(event) &&
    run.every(
      (other, i) =>
        i >= event ||
        order.includes(i) ||
        (other.thread !== thread && !(other.op === 'fork' && other.target === thread)),
    )
  );
}

export function mayRun(run, order, event) {
  const { op, target } = run[event];
  if (!isNext(run, order, event)) return false;
  if (op === 'r') return lastWrite(run, order, target) === lastWrite(run, [...run.keys()].slice(0, event), target);
  if (op === 'acq')
    return (
      run[order.findLast((other) => /^(acq|rel)$/.test(run[other].op) && run[other].target === target)]?.op !== 'acq'
    );
  if (op === 'join')
    return run.every(
      (other, i) =>
        i > event ||
        order.includes(i) ||
        (other.thread !== target && !(other.op === 'fork' && other.target === target)),
    );
  return true;
}

/** Every consistent reordering of a prefix of each thread with at most k drops. `stateOf` merges the ones that have the same future. */
export function* schedules(run, k, stateOf?, order = [], seen = new Set()) {
  const state = stateOf?.(order);
  if (stateOf && seen.has(state)) return;
  seen.add(state);
  yield order;
  for (const event of run.keys()) {
    if (mayRun(run, order, event) && dropsOf([...order, event]) <= k)
      yield* schedules(run, k, stateOf, [...order, event], seen);
  }
}

/** The later events of the pairs that can end a witness. */
export function racyEvents(run, k) {
  const targets = [...new Set(run.map(({ target }) => target))];
  const stateOf = (order) =>
    [order.toSorted(), order.at(-1), dropsOf(order), targets.map((target) => lastWrite(run, order, target))].join('/');
  const racy = new Set();
  for (const order of schedules(run, k, stateOf)) {
    const next = [...run.keys()].filter((event) => isNext(run, order, event));
    for (const first of next) {
      for (const second of next)
        if (first < second && conflicting(run[first], run[second]) && dropsOf([...order, first, second]) <= k)
          racy.add(second);
    }
  }
  return racy;
}
