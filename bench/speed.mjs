import { execFileSync } from 'node:child_process';
import { appendFileSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { firstReleaseCli } from './first-release.mjs';
import {
  CLI,
  ROUNDS,
  SCRATCH,
  checked,
  coldCache,
  geometricMean,
  heading,
  measure,
  plain,
  program,
  row,
  seconds,
  sideBySide,
  times,
} from './measure.mjs';
import { growingNest } from './packages.mjs';
import { repeatedRealSuite } from './real-suites.mjs';
import { KERNELS, kernel, parser, repeatedSuite, server, startUp, suite } from './workloads.mjs';

const TRACES = ['no race', 'a race at the end', 'a race throughout'];
const RACE = 'T0|w(late)|6\nT1|w(late)|7';

const growth = (short, long) => `${times(long.mb / short.mb)}, to ${Math.round(long.mb)} MB`;

/** `run(name, withAgent)` runs a kernel on Node. */
async function againstSanitizer(title, names, run) {
  const [native, sanitized] = [[], ['-fsanitize=thread']].map((flags, i) => {
    execFileSync('gcc', ['-O2', '-pthread', ...flags, program('kernels.c'), '-o', join(SCRATCH, `kernels-${i}`)]);
    return join(SCRATCH, `kernels-${i}`);
  });
  await run('matrix', true);
  heading('Kernel', title, 'With the agent', 'Slowdown', 'C', 'With ThreadSanitizer', 'Slowdown');
  const slowdowns = [[], []];
  for (const name of names) {
    const [bare, ours, c, theirs] = await sideBySide([
      () => run(name, false),
      () => run(name, true),
      () => measure([native, name, '1']),
      () => measure([sanitized, name, '1']),
    ]);
    slowdowns[0].push(ours.seconds / bare.seconds);
    slowdowns[1].push(theirs.seconds / c.seconds);
    row(
      name,
      seconds(bare),
      seconds(ours),
      times(slowdowns[0].at(-1)),
      seconds(c),
      seconds(theirs),
      times(slowdowns[1].at(-1)),
    );
  }
  if (names.length > 1)
    row('geometric mean', '', '', times(geometricMean(slowdowns[0])), '', '', times(geometricMean(slowdowns[1])));
}

export const futex = () => againstSanitizer('Node', ['futex'], (name, withAgent) => kernel(name)(withAgent));
export const kernels = () => againstSanitizer('Node', KERNELS, (name, withAgent) => kernel(name)(withAgent));

/** The kernels built by Emscripten from the same C, with their plain accesses recorded. */
export function wasm() {
  const flags = ['-O2', '-g', '-pthread', '-sPTHREAD_POOL_SIZE=2', '-sEXIT_RUNTIME', '-sINITIAL_MEMORY=32MB'];
  execFileSync('emcc', [...flags, program('kernels.c'), '-o', join(SCRATCH, 'kernels.js')]);
  return againstSanitizer('WebAssembly', KERNELS, (name, withAgent) =>
    measure((withAgent ? checked : plain)('--no-experimental-fetch', 'kernels.js', name, '1'), {
      cwd: SCRATCH,
    }),
  );
}

function compared(name, workload, rounds) {
  return async () => {
    await workload(true);
    const [bare, ours] = await sideBySide([() => workload(false), () => workload(true)], rounds);
    row(name, seconds(bare), seconds(ours), times(ours.seconds / bare.seconds));
  };
}

export const express = compared('express, 10,000 requests', server);
export const acorn = compared('acorn on a 9 MB file', parser);
export const vitest = compared('vitest, 200 tests in 20 files', suite);

export async function start() {
  await compared('express start-up, warm cache', (withAgent) => startUp(withAgent), 3 * ROUNDS)();
  await compared('express start-up, cold cache', (withAgent) => startUp(withAgent, coldCache()))();
}

export async function longer() {
  heading('Ten times longer', 'Time', 'Peak memory', 'Peak memory without the agent');
  for (const [name, workload] of [
    ...[...KERNELS, 'futex'].map((each) => [each, kernel(each)]),
    ['express', server],
    ['acorn', parser],
    ['NestJS, cold, more controllers', growingNest()],
    ...TRACES.map((race) => [`\`check\`, ${race}`, checkTrace(race)]),
    ["nedb's suite, each file repeated", repeatedRealSuite()],
    ['vitest, each test repeated', repeatedSuite],
    ['vitest, more tests', suite],
  ]) {
    await workload(true);
    // A longer suite or trace is another file, which has to reach the caches too.
    if (/^(vitest|`check`)/.test(name)) await workload(true, 10);
    const [short, long, bareShort, bareLong] = await sideBySide(
      [true, false].flatMap((withAgent) => [1, 10].map((scale) => () => workload(withAgent, scale))),
    );
    row(name, times(long.seconds / short.seconds), growth(short, long), growth(bareShort, bareLong));
  }
}

export async function memory() {
  heading('Work', 'Peak without', 'Peak with the agent', 'Added', 'Complete');
  const large = (name) => (withAgent) =>
    measure((withAgent ? checked : plain)(program('large.cjs'), name), { mayFail: true });
  for (const [name, workload] of [
    ['100,000 requests', (withAgent) => server(withAgent, 10)],
    ['64 workers', large('workers')],
    ['1 GB, touched sparsely', large('sparse')],
  ]) {
    const [bare, ours] = await sideBySide([() => workload(false), () => workload(true)], 1);
    if (ours.code !== 0) throw new Error(`${name} exited with ${ours.code}:\n${ours.stderr}`);
    const peaks = [bare.mb, ours.mb, ours.mb - bare.mb].map((mb) => `${Math.round(mb)} MB`);
    row(name, ...peaks, ours.stderr === '' ? 'yes' : 'no');
  }
}

/** Eight threads take turns under 16 locks, each guarding 64 variables, and touch variables of their own in between. */
function writeTrace(file, events, race) {
  let state = 1;
  const draw = (count) => ((state = (Math.imul(state, 1664525) + 1013904223) | 0) >>> 16) % count;
  for (let written = 0; written < events; written += 100_000) {
    const lines = [];
    while (lines.length < 100_000) {
      const [thread, lock] = [`T${draw(8)}`, draw(16)];
      const variable = `V${lock}_${draw(64)}`;
      lines.push(
        `${thread}|acq(L${lock})|1`,
        `${thread}|r(${variable})|2`,
        `${thread}|w(${variable})|3`,
        `${thread}|rel(L${lock})|4`,
        `${thread}|w(${thread}_${draw(100)})|5`,
      );
    }
    if (race === 'a race throughout') lines.unshift(RACE);
    // Or the system would still be writing it out while it is timed.
    appendFileSync(file, `${lines.join('\n')}\n`, { flush: true });
  }
  if (race !== 'no race') appendFileSync(file, `${RACE}\n`);
}

function traceFile(race, scale = 1) {
  const file = join(SCRATCH, `${scale}-${TRACES.indexOf(race)}.std`);
  if (!existsSync(file)) writeTrace(file, 3_000_000 * scale, race);
  return file;
}

/** Without the agent, it only splits the trace's lines. */
const checkTrace =
  (race) =>
  async (withAgent, scale = 1) => {
    const file = traceFile(race, scale);
    if (!withAgent) return measure(plain(program('split-lines.cjs'), file));
    const result = await measure(plain(CLI, 'check', '--json', file), { mayFail: true });
    const { complete, findings } = JSON.parse(result.stdout);
    if (!complete || findings.length !== (race === 'no race' ? 0 : 1))
      throw new Error(`check gave another answer:\n${result.stdout}`);
    return result;
  };

export async function trace() {
  const first = firstReleaseCli();
  heading('`check` on 3 million events', 'Time', 'Splitting the lines', 'First release', 'Rate against that');
  for (const race of TRACES) {
    const earlier = () => measure(plain(first, 'check', '--json', traceFile(race)), { mayFail: true });
    const check = checkTrace(race);
    const [ours, bare, theirs] = await sideBySide([() => check(true), () => check(false), ...(first ? [earlier] : [])]);
    const against = theirs ? [seconds(theirs), times(theirs.seconds / ours.seconds)] : ['not in this copy', ''];
    row(race, seconds(ours), seconds(bare), ...against);
  }
}

export async function streaming() {
  heading('Cells for each thread', 'Events', 'Exhaustive', 'Most states', 'Peak memory');
  for (const [cells, rounds] of [
    [20, 1],
    [20, 10],
    [20_000, 2],
    [20_000, 20],
  ]) {
    const { stdout, mb } = await measure(plain(program('streaming.cjs'), String(cells), String(rounds)));
    const { isExhaustive, peakStates } = JSON.parse(stdout);
    row(cells, 4 * cells * rounds + 8, isExhaustive ? 'yes' : 'no', peakStates, `${Math.round(mb)} MB`);
  }
}
