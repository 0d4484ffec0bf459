import { spawn } from 'node:child_process';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { NODE, runAgent } from '../support/agent';
import { SEED } from '../support/random';
import { threadProgram } from '../support/threads';

async function verdictsOn(program) {
  const { report, stdout, stderr } = await runAgent(threadProgram(program), 'app.cjs');
  expect([stdout, report.limits], stderr).toEqual(['', []]);
  return [[...new Set(report.findings.map(({ harm, kind }) => harm ?? kind))], stderr];
}

// One check-then-act bug, in every wording that these parts make.
const LOCKS = {
  futex: 'const take = () => lock(a), free = () => unlock(a);',
  spin: 'function take() { while (Atomics.exchange(a, 0, 1) === 1); } function free() { Atomics.and(a, 0, 0); }',
  object: `class Mutex { enter() { while (Atomics.compareExchange(a, 0, 0, 1)) Atomics.wait(a, 0, 1); } exit() { Atomics.sub(a, 0, 1); Atomics.notify(a, 0); } }
    const mutex = new Mutex(), take = () => mutex.enter(), free = () => mutex.exit();`,
};
const CHECKS = { zero: 'b[0] === 0', negated: '!b[0]', limit: 'b[0] < 1', amount: 'b[0] + amount <= 1' };
const ACTS = { store: 'b[0] = 1', count: 'b[0]++' };
const SHAPES = {
  inline: (check, act) =>
    `function book(amount) { take(); const isFree = ${check}; free(); if (isFree) { take(); ${act}; free(); } }`,
  early: (check, act) =>
    `function book(amount) { take(); if (!(${check})) return free(); free(); take(); ${act}; free(); }`,
  functions: (check, act) => `function isFree(amount) { take(); const answer = ${check}; free(); return answer; }
    function claim(amount) { take(); ${act}; free(); } function book(amount) { if (isFree(amount)) claim(amount); }`,
  methods: (
    check,
    act,
  ) => `const seat = { isFree(amount) { take(); try { return ${check}; } finally { free(); } }, claim(amount) { take(); ${act}; free(); } };
    function book(amount) { seat.isFree(amount) && seat.claim(amount); }`,
  callbacks: (check, act) => `function guarded(work) { take(); try { return work(); } finally { free(); } }
    function book(amount) { if (guarded(() => ${check})) guarded(() => { ${act}; }); }`,
};
const keyOf = (parts) => fc.constantFrom(...Object.keys(parts));
const wordings = fc.sample(fc.tuple(keyOf(LOCKS), keyOf(CHECKS), keyOf(ACTS), keyOf(SHAPES)), {
  seed: SEED,
  numRuns: Number(process.env.PROPERTY_RUNS ?? 6),
});

test.each(wordings)('a check and its act, worded as %s, %s, %s and %s', async (lock, check, act, shape) => {
  const verdicts = (step) =>
    verdictsOn({ shared: `${LOCKS[lock]}\n${SHAPES[shape](CHECKS[check], step)}`, threads: ['book(1);', 'book(1);'] });
  expect((await verdicts(ACTS[act]))[0]).toEqual(['atomicity']);
  expect((await verdicts(`if (${CHECKS[check]}) ${ACTS[act]}`))[0]).toEqual([]);
});

test('a hang says who waits for what, and the program is left as it is', async () => {
  const threads = ['lock(a); Atomics.wait(b, 0, 0);', 'lock(a);'];
  const child = spawn(NODE, ['--require', 'slice-agent', 'app.cjs'], { cwd: threadProgram({ threads }) });
  let told = '';
  await new Promise((resolve) => child.stderr.on('data', (text) => (told += text).includes('holds it') && resolve(0)));
  expect(child.exitCode).toBe(null);
  child.kill('SIGKILL');
  expect(told).toMatch(
    /stuck[^]*worker-1 waits for b\[0\] to change from 0[^]*worker-2 waits for words\[at\][^]*worker-1 holds it/,
  );
});
