/** Temporary files, which go when the command ends. */
import { closeSync, mkdtempSync, openSync, readSync, rmSync, writeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Scratch } from '../monitor/trace/tape';
import { Refusal } from '../report/refusal';

const MOST_BYTES = 2 ** 30;
const folders: string[] = [];

export function openTemporaryFile(): number {
  const folder = mkdtempSync(join(tmpdir(), 'slice-agent-'));
  const file = openSync(join(folder, 'file'), 'w+', 0o600);
  try {
    // An open file outlives its name, so even a killed command leaves nothing behind.
    rmSync(folder, { recursive: true });
  } catch {
    if (folders.push(folder) === 1)
      process.once('exit', () => folders.forEach((each) => rmSync(each, { recursive: true, force: true })));
  }
  return file;
}

export class ScratchFile implements Scratch {
  private file: number | undefined;
  private written = 0;
  private taken = 0;

  /** `onProgress` is called with the share that has been read back. */
  constructor(private readonly onProgress: (share: number) => void) {}

  write(block: Int32Array): boolean {
    try {
      this.file ??= openTemporaryFile();
      if (this.written < MOST_BYTES && writeSync(this.file, block) === block.byteLength) {
        this.written += block.byteLength;
        return true;
      }
    } catch {
      // Without it the trace is read again, which only costs time.
    }
    this.close();
    return false;
  }

  read(block: Int32Array): void {
    if (readSync(this.file!, block, 0, block.byteLength, this.taken) !== block.byteLength)
      throw new Refusal(`a temporary file in ${tmpdir()} was cut short`);
    this.taken += block.byteLength;
    this.onProgress(this.taken / this.written);
  }

  close(): void {
    if (this.file !== undefined) closeSync(this.file);
    this.file = undefined;
  }
}
