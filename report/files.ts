import { mkdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { threadId } from 'node:worker_threads';
import { Refusal } from './refusal';
import type { Report } from './report';

/** A reader sees the old file or the new one, never a part. */
export function writeWhole(file: string, text: string): void {
  const draft = `${file}.${process.pid}-${threadId}.tmp`;
  try {
    mkdirSync(dirname(file), { recursive: true });
    try {
      writeFileSync(draft, text);
      renameSync(draft, file);
    } finally {
      rmSync(draft, { force: true });
    }
  } catch (error) {
    throw new Refusal(`cannot write ${file}: ${(error as Error).message}`);
  }
}

export function writeReport(file: string, report: Report): void {
  writeWhole(file, `${JSON.stringify(report, undefined, 2)}\n`);
}
