import { spawn } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { floorAgent } from './floor.mjs';

export const ROOT = fileURLToPath(new URL('..', import.meta.url));
export const CLI = join(ROOT, 'dist/cli.js');
export const SCRATCH = mkdtempSync(join(tmpdir(), 'slice-bench-'));
export const AGENT = process.env.BENCH_FLOOR ? floorAgent(process.env.BENCH_FLOOR, ROOT, SCRATCH) : ROOT;
export const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 3);
export const program = (name) => join(ROOT, 'bench/programs', name);
export const coldCache = () => ({ SLICE_CACHE_DIR: mkdtempSync(join(SCRATCH, 'cold-')) });

process.on('exit', () => rmSync(SCRATCH, { recursive: true, force: true }));

/** The peaks of a process and of its living children, added up. */
function peakMbOf(pid) {
  try {
    const own = Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) / 1024;
    const children = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').match(/\d+/g) ?? [];
    return children.reduce((sum, child) => sum + peakMbOf(child), own);
  } catch {
    return 0;
  }
}

/** The whole process, from its start until it has ended. `drive` gets its first output. Peak memory needs Linux. */
export function measure([command, ...args], { env = {}, cwd = ROOT, drive, mayFail = false } = {}) {
  const began = performance.now();
  const child = spawn(command, args, { cwd, env: { ...process.env, SLICE_CACHE_DIR: join(SCRATCH, 'cache'), ...env } });
  const result = { stdout: '', stderr: '', mb: 0 };
  const watch = setInterval(() => (result.mb = Math.max(result.mb, peakMbOf(child.pid))), 20);
  for (const name of ['stdout', 'stderr']) child[name].on('data', (data) => (result[name] += data));
  if (drive) child.stdout.once('data', drive);
  return new Promise((resolve, reject) =>
    child.on('error', reject).on('close', (code) => {
      clearInterval(watch);
      // A clean, complete run prints nothing.
      const limit = /^slice-agent: .*/m.exec(result.stdout + result.stderr)?.[0];
      if (code !== 0 && !mayFail) reject(new Error(`${args.join(' ')} exited with ${code}:\n${result.stderr}`));
      else if (!mayFail && limit) reject(new Error(`${args.join(' ')} was not checked in full:\n${limit}`));
      else resolve({ ...result, code, seconds: (performance.now() - began) / 1000 });
    }),
  );
}

export const plain = (...args) => [process.execPath, ...args];
export const checked = (...args) => plain('--require', AGENT, ...args);
export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
export const geometricMean = (values) =>
  Math.exp(values.reduce((sum, value) => sum + Math.log(value), 0) / values.length);
export const seconds = (result) => `${result.seconds.toFixed(2)} s`;
export const times = (ratio) => `${ratio.toFixed(2)}×`;

/** Runs the contenders in turn, round after round, so that each sees the same machine. Gives the medians. */
export async function sideBySide(contenders, rounds = ROUNDS) {
  const results = contenders.map(() => []);
  for (let round = 0; round < rounds; round++)
    for (const [i, run] of contenders.entries()) results[i].push(await run());
  return results.map((runs) => ({
    ...runs[0],
    seconds: median(runs.map(({ seconds }) => seconds)),
    mb: median(runs.map(({ mb }) => mb)),
  }));
}

export const row = (...cells) => console.log(`| ${cells.join(' | ')} |`);

export function heading(...cells) {
  console.log();
  row(...cells);
  row(...cells.map(() => '---'));
}
