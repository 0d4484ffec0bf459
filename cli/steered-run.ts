/** One run of the user's command under the agent, in a process group of its own. */
import { spawnSync } from 'node:child_process';
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import spawn from 'cross-spawn';
import { readReport } from '../report/read';
import { Refusal } from '../report/refusal';
import type { Report } from '../report/report';
import { type Entry, ORDERS_VARIABLE, type Orders } from '../settings/orders';

export interface Outcome {
  /** `null` if it was stopped, or died of a signal. */
  exitCode: number | null;
  output: string;
  entries: Entry[];
  report: Report | undefined;
}

const MOST_OUTPUT = 32 * 1024;
const TIME_TO_REPORT_MS = 1500;
const running = new Set<SteeredRun>();

process.on('exit', () => running.forEach((run) => run.cleanUp()));

export class SteeredRun {
  readonly ended: Promise<Outcome>;
  private readonly folder = mkdtempSync(join(tmpdir(), 'slice-agent-run-'));
  private readonly log = join(this.folder, 'log');
  private readonly pid: number | undefined;
  private isStopped = false;
  private hasExited = false;

  /** With `passesThrough` the program has our terminal; otherwise the end of its output is kept. */
  constructor(
    [program, ...args]: readonly string[],
    orders: Omit<Orders, 'log' | 'supervisor'>,
    passesThrough: boolean,
  ) {
    const [ordersFile, report] = ['orders.json', 'report.json'].map((name) => join(this.folder, name));
    writeFileSync(ordersFile, JSON.stringify({ ...orders, log: this.log, supervisor: process.pid } satisfies Orders));
    const env = {
      ...process.env,
      [ORDERS_VARIABLE]: ordersFile,
      SLICE_REPORT: report,
      SLICE_EXIT_CODE: '0',
      SLICE_RUN: JSON.stringify({ id: this.folder, root: process.cwd(), report }),
      NODE_OPTIONS: `--require ${JSON.stringify(join(__dirname, 'preload.js'))} ${process.env.NODE_OPTIONS ?? ''}`,
    };
    const child = spawn(program, args, {
      env,
      stdio: passesThrough ? 'inherit' : ['ignore', 'pipe', 'pipe'],
      detached: process.platform !== 'win32',
    });
    let output = '';
    for (const stream of [child.stdout, child.stderr])
      stream?.setEncoding('utf8').on('data', (text: string) => (output = (output + text).slice(-MOST_OUTPUT)));
    this.pid = child.pid;
    running.add(this);
    this.ended = new Promise<Outcome>((resolve, reject) => {
      child.on('error', (error) =>
        reject(
          new Refusal(
            `cannot run ${program}: ${(error as NodeJS.ErrnoException).code === 'ENOENT' ? 'there is no such command' : error.message}`,
          ),
        ),
      );
      child.on('exit', () => (this.hasExited = true));
      // What it left running would keep its output open.
      child.on('exit', () => setTimeout(() => this.signal('SIGKILL'), TIME_TO_REPORT_MS).unref());
      child.on('close', (code) =>
        resolve({
          exitCode: this.isStopped ? null : code,
          output,
          entries: this.entries(),
          report: existsSync(report) ? readReport(report) : undefined,
        }),
      );
    }).finally(() => this.cleanUp());
  }

  entries(): Entry[] {
    return existsSync(this.log)
      ? readFileSync(this.log, 'utf8')
          .split('\n')
          .slice(0, -1)
          .map((line) => JSON.parse(line) as Entry)
      : [];
  }

  stop(): void {
    this.isStopped = true;
    this.signal('SIGTERM');
    setTimeout(() => this.signal('SIGKILL'), TIME_TO_REPORT_MS).unref();
  }

  cleanUp(): void {
    this.signal('SIGKILL');
    running.delete(this);
    rmSync(this.folder, { recursive: true, force: true });
  }

  private signal(name: NodeJS.Signals): void {
    try {
      if (this.pid === undefined || !running.has(this)) return;
      // Windows has no process groups, and a command such as `npx` runs under a shell there.
      if (process.platform !== 'win32') process.kill(-this.pid, name);
      else if (!this.hasExited) spawnSync('taskkill', ['/pid', String(this.pid), '/t', '/f']);
    } catch {
      // The whole group has ended already.
    }
  }
}

export function stopAll(): void {
  running.forEach((run) => run.stop());
}

/** The program is in another process group, so Ctrl-C reaches it only through us. */
export function onInterrupt(handle: () => void): void {
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, handle);
}

export const INTERRUPTED = 130;
