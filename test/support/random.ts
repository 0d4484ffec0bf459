import fc from 'fast-check';

export const SEED = 20261221;

const access = fc.record({ op: fc.constantFrom('r', 'w'), target: fc.constantFrom('x', 'y', 'z') });
const within = (lock, body) => [{ op: 'acq', target: lock }, ...body, { op: 'rel', target: lock }];
const section = fc
  .tuple(fc.constantFrom('l', 'm'), fc.array(access, { maxLength: 2 }))
  .map(([lock, body]) => within(lock, body));
const nested = fc
  .tuple(fc.boolean(), fc.array(access, { maxLength: 1 }), fc.array(access, { maxLength: 1 }))
  .map(([swap, outer, inner]) => within(swap ? 'l' : 'm', [...outer, ...within(swap ? 'm' : 'l', inner)]));
const block = fc.oneof(
  { weight: 4, arbitrary: access.map((event) => [event]) },
  { weight: 4, arbitrary: section },
  { weight: 1, arbitrary: nested },
);

/** Straight-line threads, and the choices that a scheduler makes between them. */
export const programs = (threads = 3, blocks = 3) =>
  fc.record({
    threads: fc.array(
      fc.array(block, { minLength: 1, maxLength: blocks }).map((parts) => parts.flat()),
      { minLength: threads, maxLength: threads },
    ),
    choices: fc.array(fc.nat(1000), { minLength: 60, maxLength: 60 }),
  });

/** Runs until every thread has finished or is blocked. */
export function execute({ threads, choices }) {
  const done = threads.map(() => 0);
  const held = new Set();
  const run = [];
  for (let thread = 0; ;) {
    const ready = [...threads.keys()].filter(
      (i) => threads[i][done[i]] && !(threads[i][done[i]].op === 'acq' && held.has(threads[i][done[i]].target)),
    );
    if (ready.length === 0) return run;
    const choice = choices[run.length % choices.length];
    if (!ready.includes(thread) || choice % 3 === 0) thread = ready[(choice >> 2) % ready.length];
    const event = threads[thread][done[thread]++];
    if (event.op === 'acq') held.add(event.target);
    if (event.op === 'rel') held.delete(event.target);
    run.push({ thread: `T${thread}`, ...event });
  }
}

export const runs = (threads = 3, blocks = 3) => programs(threads, blocks).map(execute);
