import { mkdirSync, readFileSync, renameSync, rmSync, rmdirSync, statSync, writeFileSync } from 'node:fs';
import { dirname, extname } from 'node:path';
import { threadId } from 'node:worker_threads';
import { embeddedInHtml, formatHtml } from './html';
import { mergeReports } from './merge';
import { asReport } from './read';
import { Refusal } from './refusal';
import type { Report } from './report';
import { embeddedInSarif, formatSarif } from './sarif';

interface Format {
  write(report: Report, root: string): string;
  /** Every format carries the whole report, so that the next process of a run can add to it. */
  read(text: string): unknown;
}

const FORMATS = new Map<string, Format>([
  ['.json', { write: (report) => `${JSON.stringify(report, undefined, 2)}\n`, read: JSON.parse }],
  ['.sarif', { write: formatSarif, read: embeddedInSarif }],
  ['.html', { write: formatHtml, read: embeddedInHtml }],
]);
const LOCK_NAP_MS = 10;
const STALE_LOCK_MS = 10_000;

function formatOf(file: string): Format {
  const format = FORMATS.get(extname(file).toLowerCase());
  if (!format) throw new Refusal(`${file} must end in .json, .sarif or .html`);
  return format;
}

function writing(file: string, work: () => void): void {
  try {
    mkdirSync(dirname(file), { recursive: true });
    work();
  } catch (error) {
    throw error instanceof Refusal ? error : new Refusal(`cannot write ${file}: ${(error as Error).message}`);
  }
}

/** A reader sees the old file or the new one, never a part. */
export function writeWhole(file: string, text: string): void {
  const draft = `${file}.${process.pid}-${threadId}.tmp`;
  writing(file, () => {
    try {
      writeFileSync(draft, text);
      renameSync(draft, file);
    } finally {
      rmSync(draft, { force: true });
    }
  });
}

export function writeReport(file: string, report: Report, root: string): void {
  writeWhole(file, formatOf(file).write(report, root));
}

function whileLocked(lock: string, work: () => void): void {
  for (;;) {
    try {
      mkdirSync(lock);
      break;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
      const age = Date.now() - (statSync(lock, { throwIfNoEntry: false })?.mtimeMs ?? Date.now());
      // Its owner was killed.
      if (Math.abs(age) > STALE_LOCK_MS) rmSync(lock, { recursive: true, force: true });
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, LOCK_NAP_MS);
    }
  }
  try {
    work();
  } finally {
    rmdirSync(lock);
  }
}

export interface Share {
  /** Names the run that this process is part of. */
  run: string;
  /** A report written since then is part of the run too, whatever it says. */
  startedAt: number;
  /** A test file that has just been run again, whose earlier findings are out of date. */
  testFile?: string;
}

function earlierPart(file: string, { run, startedAt, testFile }: Share): Report[] {
  try {
    const report = asReport(formatOf(file).read(readFileSync(file, 'utf8')), file);
    if (report.run !== run && statSync(file).mtimeMs <= startedAt) return [];
    const findings = report.findings.map((finding) =>
      finding.tests ? { ...finding, tests: finding.tests.filter((test) => test.file !== testFile) } : finding,
    );
    return [{ ...report, findings: findings.filter(({ tests }) => tests?.length !== 0) }];
  } catch {
    return [];
  }
}

/** Adds to what the run's other processes have written, and replaces what an earlier run did. */
export function addToReport(file: string, report: Report, root: string, share: Share): void {
  writing(file, () =>
    whileLocked(`${file}.lock`, () =>
      writeReport(file, { ...mergeReports([...earlierPart(file, share), report]), run: share.run }, root),
    ),
  );
}
