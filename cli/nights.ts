/** What `stress` remembers of a suite in its `--out` folder, so that each night goes on from the last. */
import { existsSync, readFileSync, renameSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { writeWhole } from '../report/files';
import { isPlan } from '../report/read';
import { parseJsonText } from '../report/refusal';
import { hashText } from '../vocabulary/hash';
import { type Plan, type TestId, keyOfTest } from '../vocabulary/plans';
import { say } from './terminal';

const VERSION = 1;

export interface Remembered {
  /** The ids of the plans that were tried. */
  tried: string[];
  /** A hash of each file that those plans are about, since a change to one makes them worth another try. */
  files: Record<string, number>;
  failed?: Plan;
}

function hashOf(file: string): number {
  try {
    return hashText(readFileSync(file, 'utf8'));
  } catch {
    return 0;
  }
}

function isRemembered({ tried, files, failed }: Remembered): boolean {
  const isShaped = Array.isArray(tried) && tried.every((id) => typeof id === 'string') && typeof files === 'object';
  return isShaped && files !== null && isPlan(failed);
}

export class Nights {
  private readonly file: string;
  private tests = new Map<string, Remembered>();
  private readonly hashes = new Map<string, number>();

  constructor(report: string) {
    this.file = join(dirname(report), 'progress.json');
    if (!existsSync(this.file)) return;
    try {
      const stored = parseJsonText(readFileSync(this.file), 'it') as { version?: unknown; tests: object } | null;
      if (stored?.version !== VERSION) throw new Error(`it is not of version ${VERSION}`);
      const tests = Object.entries(stored.tests) as [string, Remembered][];
      if (!tests.every(([, test]) => isRemembered(test))) throw new Error('it is damaged');
      this.tests = new Map(tests);
    } catch (error) {
      const kept = `${this.file}.${Date.now()}.unread`;
      renameSync(this.file, kept);
      say(
        `${this.file} was not used (${(error as Error).message}). It is kept as ${kept}, and this run starts afresh.`,
      );
    }
  }

  recall(test: TestId): Pick<Remembered, 'tried' | 'failed'> {
    const { tried = [], files = {}, failed } = this.tests.get(keyOfTest(test)) ?? {};
    const isSameCode = Object.entries(files).every(([file, hash]) => this.hash(file) === hash);
    return { tried: isSameCode ? tried : [], failed };
  }

  /** Tests that this night did not run keep what they had. */
  note(test: TestId, tried: Iterable<string>, files: Iterable<string>, failed: Plan | undefined): void {
    const all = [test.file, ...files, ...Object.keys(this.tests.get(keyOfTest(test))?.files ?? {})];
    const hashed = Object.fromEntries(all.map((file) => [file, this.hash(file)]));
    this.tests.set(keyOfTest(test), { tried: [...tried], files: hashed, failed });
  }

  save(): void {
    writeWhole(this.file, `${JSON.stringify({ version: VERSION, tests: Object.fromEntries(this.tests) })}\n`);
  }

  private hash(file: string): number {
    if (!this.hashes.has(file)) this.hashes.set(file, hashOf(file));
    return this.hashes.get(file)!;
  }
}
