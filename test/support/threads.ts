// Small programs of several threads, written as a few lines for each.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, project } from './agent';

const GAP_MS = 70;

/**
 * Each of `threads` runs on a worker, a little after the one before it, with `shared` above it. `a` to `f` are arrays of
 * shared cells. `must(holds)` prints FAILED if its argument is false.
 */
export function threadProgram({ shared = '', threads }) {
  const source = `const { Worker, isMainThread, workerData } = require('node:worker_threads');
const { cells, lock, meet, pause, unlock } = require('./kit.cjs');
const memory = isMainThread ? Array.from({ length: 7 }, () => cells(8)) : workerData.memory, [gate, a, b, c, d, e, f] = memory;
const must = (holds) => holds || require('node:fs').writeSync(1, 'FAILED\\n');
${shared}
const threads = [${threads.map((body) => `\n() => { ${body} }`)}];
if (isMainThread) threads.forEach((_, me) => new Worker(__filename, { workerData: { memory, me } }));
else { meet(gate, threads.length); pause(${GAP_MS} * workerData.me); threads[workerData.me](); }`;
  return project({ 'app.cjs': source, 'kit.cjs': readFileSync(join(ROOT, 'fixtures/kit.cjs')) });
}

const CONDITION = `function sleep() { const seen = Atomics.load(b, 0); unlock(a); Atomics.wait(b, 0, seen); lock(a); }
function signal() { Atomics.add(b, 0, 1); Atomics.notify(b, 0); }`;
const SEMAPHORE = `function down(s) { for (;;) { const n = Atomics.load(s, 0); if (n === 0) Atomics.wait(s, 0, 0); else if (Atomics.compareExchange(s, 0, n, n - 1) === n) return; } }
function up(s) { Atomics.add(s, 0, 1); Atomics.notify(s, 0); }`;
const READ_WRITE = `function read(l) { for (;;) { const n = Atomics.load(l, 0); if (n < 0) Atomics.wait(l, 0, n); else if (Atomics.compareExchange(l, 0, n, n + 1) === n) return; } }
function write(l, from = 0) { for (let n; (n = Atomics.compareExchange(l, 0, from, -1)) !== from; ) Atomics.wait(l, 0, n); }
function endRead(l) { Atomics.sub(l, 0, 1); Atomics.notify(l, 0); }
function endWrite(l) { Atomics.store(l, 0, 0); Atomics.notify(l, 0); }`;
const TICKET = `function enter() { const ticket = Atomics.add(a, 0, 1); for (let now; (now = Atomics.load(a, 1)) !== ticket; ) Atomics.wait(a, 1, now); }
function leave() { Atomics.store(a, 1, Atomics.load(a, 1) + 1); Atomics.notify(a, 1); }`;
const stack = (tag) => `const word = (old, top) => ${tag ? '(old & ~255) + 256 + top' : 'top'};
function pop() { for (;;) { const old = Atomics.load(a, 0), below = Atomics.load(b, old & 255); if (Atomics.compareExchange(a, 0, old, word(old, below)) === old) return old & 255; } }
function push(top) { for (;;) { const old = Atomics.load(a, 0); Atomics.store(b, top, old & 255); if (Atomics.compareExchange(a, 0, old, word(old, top)) === old) return; } }
function own(top) { must(Atomics.exchange(c, top, 1) === 0); }
if (isMainThread) for (let top = 7; top > 0; top--) push(top);`;
const twice = (body) => [body, body];

/** For each fault, a program that has it if `isBuggy`, and otherwise its correct twin. The name begins with the verdict. */
export const THREAD_FAULTS = {
  'deadlock: each updates what it holds before it takes the second lock': (isBuggy) => ({
    threads: [
      'lock(a); const left = c[0]; c[0] = left - 1; lock(b); d[0] += 1; unlock(b); unlock(a);',
      isBuggy
        ? 'lock(b); d[0] -= 1; lock(a); c[0] += 1; unlock(a); unlock(b);'
        : 'lock(a); lock(b); d[0] -= 1; c[0] += 1; unlock(b); unlock(a);',
    ],
  }),
  'deadlock: a cycle of three, or the same behind a gate': (isBuggy) => ({
    shared: `function eat(i) { ${isBuggy ? '' : 'lock(b);'} lock(a, i); c[i]++; lock(a, (i + 1) % 3); c[(i + 1) % 3]++; unlock(a, (i + 1) % 3); unlock(a, i); ${isBuggy ? '' : 'unlock(b);'} }`,
    threads: ['eat(0);', 'eat(1);', 'eat(2);'],
  }),
  'deadlock: a reader and a writer in opposite orders, or two readers': (isBuggy) => ({
    shared: READ_WRITE,
    threads: [
      'read(a); read(b); endRead(b); endRead(a);',
      isBuggy ? 'write(b); write(a); endWrite(a); endWrite(b);' : 'read(b); read(a); endRead(a); endRead(b);',
    ],
  }),
  'both-upgrade: two readers': (isBuggy) => ({
    shared: `${READ_WRITE}\nfunction fill() { read(a); ${isBuggy ? 'write(a, 1);' : 'endRead(a); write(a);'} b[0]++; endWrite(a); }`,
    threads: twice('fill();'),
  }),
  'wait-under-lock: a permit': (isBuggy) => ({
    shared: SEMAPHORE,
    threads: [
      'lock(a); c[0]++; unlock(a); up(b);',
      `${isBuggy ? 'lock(a); down(b);' : 'down(b); lock(a);'} c[0]--; unlock(a);`,
    ],
  }),
  'wait-under-lock: a condition inside another lock': (isBuggy) => ({
    shared: CONDITION,
    threads: [
      `lock(d); lock(a); c[0] = 1; signal(); unlock(a); unlock(d);`,
      `${isBuggy ? 'lock(d);' : ''} lock(a); while (c[0] === 0) sleep(); unlock(a); ${isBuggy ? 'unlock(d);' : ''}`,
    ],
  }),
  'lost-notify: a bell that never changes': (isBuggy) => ({
    threads: [
      `for (;;) { const rings = Atomics.load(b, 0); if (Atomics.load(a, 0) !== 0) break; Atomics.wait(b, 0, rings); }`,
      `Atomics.store(a, 0, 1); ${isBuggy ? '' : 'Atomics.add(b, 0, 1);'} Atomics.notify(b, 0);`,
    ],
  }),
  'lost-notify: rings that are counted too late': (isBuggy) => ({
    threads: [
      `${isBuggy ? '' : 'const rings = Atomics.load(b, 0);'} if (Atomics.load(a, 0) === 0) { ${isBuggy ? 'const rings = Atomics.load(b, 0);' : ''} Atomics.wait(b, 0, rings); }`,
      'Atomics.store(a, 0, 1); Atomics.add(b, 0, 1); Atomics.notify(b, 0);',
    ],
  }),
  'lost-notify: a single start signal, or a steady tick': (isBuggy) => ({
    threads: [
      'Atomics.wait(a, 0, 0); Atomics.store(b, 0, 1);',
      isBuggy
        ? 'Atomics.notify(a, 0);'
        : 'do { Atomics.notify(a, 0); pause(5); Atomics.notify(a, 0); } while (!Atomics.load(b, 0));',
    ],
  }),
  'too-few-woken: a gate': (isBuggy) => ({
    shared: 'function pass() { while (Atomics.load(a, 0) === 0) Atomics.wait(a, 0, 0); }',
    threads: ['pass();', `Atomics.store(a, 0, 1); Atomics.notify(a, 0${isBuggy ? ', 1' : ''});`, 'pass();'],
  }),
  'no-second-look: a queue': (isBuggy) => ({
    shared: `${CONDITION}\nfunction take() { lock(a); ${isBuggy ? 'if' : 'while'} (c[0] === 0) sleep(); c[0]--; unlock(a); must(Atomics.sub(d, 0, 1) > 0); }
      function give() { Atomics.add(d, 0, 1); lock(a); c[0]++; signal(); unlock(a); }`,
    threads: ['take();', 'give(); pause(400); give();', 'take();'],
  }),
  'late-notify: two calls': (isBuggy) => ({
    shared: `function call(n) { const seen = Atomics.load(b, 0); Atomics.store(a, 0, n); Atomics.notify(a, 0); ${isBuggy ? '' : 'while (Atomics.load(b, 0) === seen)'} Atomics.wait(b, 0, seen); must(c[0] === n); }
      function serve(n) { for (let now; (now = Atomics.load(a, 0)) < n; ) Atomics.wait(a, 0, now); pause(150); c[0] = n; Atomics.add(b, 0, 1); Atomics.notify(b, 0); }`,
    threads: ['call(1); call(2);', 'serve(1); serve(2);'],
  }),
  'skipped-value: a step': (isBuggy) => ({
    threads: [
      `for (let now; (now = Atomics.load(a, 0)) ${isBuggy ? '!==' : '<'} 1; ) Atomics.wait(a, 0, now);`,
      'for (const step of [1, 2]) { Atomics.store(a, 0, step); Atomics.notify(a, 0); pause(70); }',
    ],
  }),
  'skipped-value: a barrier that is entered again': (isBuggy) => ({
    shared: `function arrive() { const round = Atomics.load(b, 0);
      if (Atomics.add(a, 0, 1) === 1) { Atomics.store(a, 0, 0); Atomics.add(b, 0, 1); Atomics.notify(a, 0); Atomics.notify(b, 0); }
      else ${isBuggy ? 'for (let n; (n = Atomics.load(a, 0)) !== 0; ) Atomics.wait(a, 0, n);' : 'while (Atomics.load(b, 0) === round) Atomics.wait(b, 0, round);'} }`,
    threads: ['arrive(); pause(140); arrive();', 'arrive(); pause(70); arrive();'],
  }),
  'aba: a free list': (isBuggy) => ({
    shared: stack(!isBuggy),
    threads: ['own(pop()); own(pop());', 'const scratch = pop(); own(pop()); push(scratch);'],
  }),
  'published-early: two stages': (isBuggy) => ({
    threads: [
      isBuggy ? 'Atomics.store(a, 0, 1); Atomics.store(b, 0, 7);' : 'Atomics.store(b, 0, 7); Atomics.store(a, 0, 1);',
      'if (Atomics.load(a, 0) === 1) { const got = Atomics.load(b, 0); must(got === 7); }',
    ],
  }),
  'stale-bound: a length and a copy': (isBuggy) => ({
    shared: `const locked = (work) => { lock(a); const result = work(); unlock(a); return result; };
      const last = (length) => c[length - 1];
      if (isMainThread) { b[0] = 3; c.fill(9); }`,
    threads: [
      isBuggy
        ? 'const length = locked(() => b[0]); const copy = (n) => locked(() => last(n)); must(copy(length) === 9);'
        : 'must(locked(() => last(b[0])) === 9);',
      'locked(() => { c[2] = 0; b[0] = 2; });',
    ],
  }),
  'unseen-entry: a device that stops': (isBuggy) => ({
    threads: [
      isBuggy
        ? 'if (Atomics.load(a, 0) === 0) { Atomics.add(b, 0, 1); must(Atomics.exchange(c, 0, 0) === 0); Atomics.sub(b, 0, 1); }'
        : 'Atomics.add(b, 0, 1); if (Atomics.load(a, 0) === 0) must(Atomics.exchange(c, 0, 0) === 0); Atomics.sub(b, 0, 1);',
      'Atomics.store(a, 0, 1); if (Atomics.load(b, 0) === 0) Atomics.store(c, 0, 1);',
    ],
  }),
  "atomicity: a check against the thread's own amount": (isBuggy) => ({
    shared: `if (isMainThread) a[0] = 5;
      function buy(wanted) { ${isBuggy ? 'if (Atomics.load(a, 0) >= wanted) Atomics.sub(a, 0, wanted);' : 'const left = Atomics.load(a, 0); if (left >= wanted) Atomics.compareExchange(a, 0, left, left - wanted);'} must(Atomics.load(a, 0) >= 0); }`,
    threads: ['buy(3);', 'buy(4);'],
  }),
  'atomicity: a count that is checked as it is made, and then reset': (isBuggy) => ({
    shared: `function count() { if (Atomics.add(a, 0, 1) === 1) { ${isBuggy ? 'Atomics.store(a, 0, 0);' : 'Atomics.sub(a, 0, 2);'} } }`,
    threads: ['count(); count(); pause(300); must(Atomics.load(a, 0) === 1);', 'count();'],
  }),
  'atomicity: a flag that guards work, or only itself': (isBuggy) => ({
    shared: `function once() { if (Atomics.load(a, 0) === 0) { Atomics.store(a, 0, 1); ${isBuggy ? 'must(Atomics.add(b, 0, 1) === 0);' : 'Atomics.notify(a, 0);'} } }`,
    threads: twice('once();'),
  }),
  'race: behind a ticket lock': (isBuggy) => ({
    shared: TICKET,
    threads: [
      `c[0] = 7; enter(); b[0] += 1; leave();`,
      `enter(); ${isBuggy ? 'b[0] += 1;' : 'const isThere = b[0] === 1;'} leave(); ${isBuggy ? '' : 'if (isThere)'} must(c[0] === 7);`,
    ],
  }),
  'race: behind a later value of an index': (isBuggy) => ({
    threads: [
      `${isBuggy ? 'Atomics.store(a, 0, 1); c[0] = 7;' : 'c[0] = 7; Atomics.store(a, 0, 1);'} c[1] = 8; Atomics.store(a, 0, 2);`,
      'for (let head = 0; head < 2; head++) { while (Atomics.load(a, 0) <= head) pause(1); must(c[head] === 7 + head); }',
    ],
  }),
  'skipped-value: a poll through waitAsync': (isBuggy) => ({
    threads: [
      'Atomics.store(a, 0, 1); Atomics.notify(a, 0); pause(200); Atomics.store(a, 0, 2); Atomics.notify(a, 0);',
      `const alive = setInterval(() => {}, 99);
       (function check() { const now = Atomics.load(a, 0); if (now ${isBuggy ? '===' : '>='} 1) return clearInterval(alive);
         Promise.resolve(Atomics.waitAsync(a, 0, now).value).then(check); })();`,
    ],
  }),
  'race: behind a count whose result is unused': (isBuggy) => ({
    threads: [
      'c[0] = 7; Atomics.add(a, 0, 1);',
      `${isBuggy ? 'Atomics.add(a, 0, 1);' : 'if (Atomics.add(a, 0, 1) === 1)'} must(c[0] === 7);`,
    ],
  }),
};
