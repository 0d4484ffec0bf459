// Random programs with waits, notifies, reader-writer locks and branches on values, and an interpreter that is written
// from the definitions. It shares no code with the monitor.
import fc from 'fast-check';

const variable = fc.constantFrom('x', 'y');
const access = fc.oneof(
  variable.map((cell) => [{ op: 'write', cell }]),
  variable.map((cell) => [{ op: 'test', cell, skip: 0 }]),
  variable.map((cell) => [
    { op: 'fetch', cell },
    { op: 'bump', cell },
  ]),
);
const accesses = fc.array(access, { maxLength: 2 }).map((parts) => parts.flat());
const branch = fc.tuple(variable, accesses).map(([cell, body]) => [{ op: 'test', cell, skip: body.length }, ...body]);
const body = fc.oneof(accesses, branch);
const around = (take, free, cell, inside) => [{ op: take, cell }, ...inside, { op: free, cell }];
const LOCKINGS = { mutex: ['lock', 'unlock'], reader: ['share', 'unshare'], writer: ['lock', 'unlock'] };
const locking = fc.constantFrom(['mutex', 'm'], ['mutex', 'n'], ['reader', 'rw'], ['writer', 'rw']);
const within = ([mode, cell], inside) => around(...LOCKINGS[mode], cell, inside);
const section = fc.tuple(locking, body).map(([lock, inside]) => within(lock, inside));
const nested = fc
  .tuple(locking, locking, accesses, accesses)
  .filter(([outer, inner]) => outer[1] !== inner[1])
  .map(([outer, inner, first, second]) => within(outer, [...first, ...within(inner, second)]));
const upgrade = accesses.map((inside) => [
  { op: 'share', cell: 'rw' },
  { op: 'upgrade', cell: 'rw' },
  ...inside,
  { op: 'unlock', cell: 'rw' },
]);
const block = fc.oneof(
  { weight: 2, arbitrary: body },
  { weight: 4, arbitrary: section },
  { weight: 4, arbitrary: nested },
  { weight: 1, arbitrary: upgrade },
);
const blocks = fc.array(block, { maxLength: 1 }).map((parts) => parts.flat());

const AWAIT = [
  { op: 'poll', cell: 'flag' },
  { op: 'wait', cell: 'flag', back: 1 },
];
const SLEEP = [{ op: 'wait', cell: 'bell', back: -1 }];
const open = (count) => [
  { op: 'set', cell: 'flag' },
  { op: 'notify', cell: 'flag', count },
];
const waiting = fc.constantFrom([], AWAIT, AWAIT, within(['mutex', 'm'], AWAIT));
/** What the three threads do between their two blocks. */
const middles = fc.oneof(
  fc.constant([[], [], []]),
  fc.tuple(fc.constantFrom(open(1), open(Infinity), within(['mutex', 'm'], open(Infinity))), waiting, waiting),
  fc.tuple(fc.constantFrom(open(1), open(Infinity)), waiting, waiting),
  fc.constant([[{ op: 'notify', cell: 'bell', count: Infinity }], SLEEP, []]),
);

export const waitingPrograms = fc.record({
  threads: fc
    .tuple(middles, fc.array(fc.tuple(blocks, blocks), { minLength: 3, maxLength: 3 }))
    .map(([middle, ends]) => ends.map(([first, last], thread) => [...first, ...middle[thread], ...last])),
  choices: fc.array(fc.nat(1000), { minLength: 60, maxLength: 60 }),
});

/** A thread's `sleep` is 0 while it runs, 1 in a wait, and 2 once a notify has chosen it. */
export const startOf = (threads) => ({ memory: {}, at: threads.map(() => 0), sleep: threads.map(() => 0), queue: [] });

const TAKINGS = {
  lock: (value) => (value === 0 ? -1 : undefined),
  share: (value) => (value >= 0 ? value + 1 : undefined),
  upgrade: (value) => (value === 1 ? -1 : undefined),
};
const WRITES = {
  write: () => 1,
  bump: (value) => value + 1,
  set: () => 1,
  unlock: () => 0,
  unshare: (value) => value - 1,
};

/** The state after a thread's next step, with what that did, or nothing if it cannot move. */
export function step(threads, { memory, at, sleep, queue }, thread) {
  const instruction = threads[thread][at[thread]];
  if (!instruction || sleep[thread] === 1) return undefined;
  const { op, cell, skip, back, count } = instruction;
  const before = memory[cell] ?? 0;
  const after = (TAKINGS[op] ?? WRITES[op] ?? (() => before))(before);
  if (after === undefined) return undefined;
  const state = { memory: { ...memory, [cell]: after }, at: at.with(thread, at[thread] + 1), sleep: [...sleep], queue };
  const event = { thread, index: at[thread], op, cell, before, after, woken: 0 };
  if (op === 'test' && before === 0) state.at[thread] += skip;
  if (op === 'poll' && before !== 0) state.at[thread]++;
  if (op === 'wait' && (sleep[thread] === 2 || before !== 0)) {
    event.op = sleep[thread] === 2 ? 'wake' : 'look';
    state.sleep[thread] = 0;
    state.at[thread] = at[thread] - back;
  } else if (op === 'wait') {
    Object.assign(state, { at, sleep: sleep.with(thread, 1), queue: [...queue, thread] });
  } else if (op === 'notify') {
    const woken = queue.filter((other) => threads[other][at[other]].cell === cell).slice(0, count);
    for (const other of woken) state.sleep[other] = 2;
    state.queue = queue.filter((other) => !woken.includes(other));
    event.woken = woken.length;
  }
  return { state, event };
}

const isDone = (threads, { at }) => threads.every((code, thread) => at[thread] >= code.length);

/** One run, or nothing if it hangs. */
export function executeWaiting({ threads, choices }) {
  const events = [];
  for (let state = startOf(threads), thread = 0; !isDone(threads, state);) {
    const ready = [...threads.keys()].filter((each) => step(threads, state, each));
    if (ready.length === 0) return undefined;
    const choice = choices[events.length % choices.length];
    if (!ready.includes(thread) || choice % 4 === 0) thread = ready[(choice >> 2) % ready.length];
    const moved = step(threads, state, thread);
    state = moved.state;
    events.push(moved.event);
  }
  return events;
}

const PLAIN = ['write', 'test', 'fetch', 'bump'];

/** Whether two threads are both about to touch one variable, and one of them to write it. */
export function isRace(threads, { at }, one, other) {
  const pair = [one, other].map((thread) => threads[thread][at[thread]]);
  return (
    pair.every((next) => PLAIN.includes(next?.op)) &&
    pair[0].cell === pair[1].cell &&
    pair.some(({ op }) => op in WRITES)
  );
}

/** Brute force over every schedule that goes on from a state. */
export function possibleFrom(threads, start) {
  const possible = { race: false, hang: false };
  const seen = new Set();
  for (const waiting = [start]; waiting.length > 0;) {
    const state = waiting.pop();
    const key = JSON.stringify([
      Object.entries(state.memory)
        .filter(([, value]) => value !== 0)
        .sort(),
      state.at,
      state.sleep,
      state.queue,
    ]);
    if (seen.size === seen.add(key).size) continue;
    const next = threads.flatMap((_, thread) => step(threads, state, thread)?.state ?? []);
    possible.hang ||= next.length === 0 && !isDone(threads, state);
    possible.race ||= threads.some((_, one) =>
      threads.some((_, other) => one < other && isRace(threads, state, one, other)),
    );
    waiting.push(...next);
  }
  return possible;
}

/** Plays a witness. Each thread must be able to make the very step that it made in the run, whatever values it then sees. */
export function stateAfter(threads, events) {
  let state = startOf(threads);
  for (const { thread, index, op } of events) {
    // A thread that is woken after a change might as well have come to its wait late, and not slept.
    const isLate = op === 'wake' && state.sleep[thread] === 1 && (state.memory[threads[thread][index].cell] ?? 0) !== 0;
    if (isLate)
      state = { ...state, sleep: state.sleep.with(thread, 2), queue: state.queue.filter((other) => other !== thread) };
    const moved = step(threads, state, thread);
    if (moved?.event.index !== index || moved.event.op !== op) return undefined;
    state = moved.state;
  }
  return state;
}
