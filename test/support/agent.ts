import { spawn } from 'node:child_process';
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  realpathSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { afterAll } from 'vitest';

export const ROOT = join(import.meta.dirname, '../..');
/** Lets CI run the same tests on another release of Node. */
export const NODE = process.env.TEST_NODE ?? process.execPath;
export const CLI = join(ROOT, 'dist/cli.js');

const folders = [];
afterAll(() => folders.forEach((folder) => rmSync(folder, { recursive: true, force: true })));

/** A temporary project that has slice-agent and the named packages of this checkout. */
export function project(files = {}, packages = []) {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'slice-test-')));
  folders.push(folder);
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(ROOT, join(folder, 'node_modules/slice-agent'));
  for (const name of packages) symlinkSync(join(ROOT, 'node_modules', name), join(folder, 'node_modules', name));
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), text);
  }
  return folder;
}

export function start(cwd, args, env = {}, command = NODE) {
  const inherited = Object.entries(process.env).filter(([name]) => !/^(VITEST|NODE_TEST|FORCE_COLOR)/.test(name));
  const child = spawn(command, args, {
    cwd,
    env: { ...Object.fromEntries(inherited), ...env },
    timeout: 110_000 + 500 * Number(process.env.TERMINATIONS ?? 0),
    killSignal: 'SIGKILL',
  });
  const output = { stdout: '', stderr: '' };
  child.stdout.on('data', (data) => (output.stdout += data));
  child.stderr.on('data', (data) => (output.stderr += data));
  const ended = new Promise((resolve) => child.on('close', (code, signal) => resolve({ ...output, code, signal })));
  return { child, output, ended };
}

export const run = (...args) => start(...args).ended;

export const readJson = (folder, name) =>
  existsSync(join(folder, name)) ? JSON.parse(readFileSync(join(folder, name), 'utf8')) : undefined;

export async function runAgent(cwd, args, env = {}) {
  const result = await run(cwd, ['--require', 'slice-agent', ...[args].flat()], {
    SLICE_REPORT: 'report.json',
    ...env,
  });
  return { ...result, report: readJson(cwd, 'report.json') };
}

/** Each finding as its places, such as "app.js:3 app.js:9". */
export const placesOf = (report) =>
  report.findings
    .map(({ accesses }) => [...new Set(accesses.map(({ file, line }) => `${file}:${line}`))].sort().join(' '))
    .sort();

/** A program whose main thread and worker run the given code with nothing to order them, on `memory` and `cells`. */
export const twoThreads = (
  main,
  worker,
) => `const { Worker, isMainThread, workerData } = require('node:worker_threads');
const memory = isMainThread ? new SharedArrayBuffer(64) : workerData, cells = new Int32Array(memory);
if (isMainThread) { new Worker(__filename, { workerData: memory }); ${main} }
else { ${worker} }
`;

/** A program with a lost update between lines 4 and 6. */
export const BANK = `const { setTimeout: sleep } = require('node:timers/promises');
let balance = 0;
async function deposit(amount) {
  const next = balance + amount;
  await sleep(2);
  balance = next;
}
deposit(1); setTimeout(deposit, 120, 2);
`;
