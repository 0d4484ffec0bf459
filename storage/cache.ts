/** Instrumented files on disk. Entries are named by their contents and put in place whole, so any number of writers is safe. */
import { createHash } from 'node:crypto';
import {
  existsSync,
  lstatSync,
  mkdirSync,
  readFileSync,
  readdirSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { homedir, tmpdir } from 'node:os';
import { join } from 'node:path';
import { threadId } from 'node:worker_threads';
import type { Transformed } from '../instrument/transform';
import { unitOf } from '../instrument/unit';

const HEADER = /^slice-agent-cache 1 (\d+) (\w+)\n/;
const CHECKSUM_BYTES = 32;
const MOST_BYTES = 512 * 2 ** 20;
const TRIM_EVERY_BYTES = 32 * 2 ** 20;
const read = readFileSync;

function checksumOf(bytes: Uint8Array): Buffer {
  return createHash('sha256').update(bytes).digest();
}

function isPrivate(directory: string): boolean {
  const stats = lstatSync(directory);
  return stats.isDirectory() && (!process.getuid || (stats.uid === process.getuid() && (stats.mode & 0o022) === 0));
}

/** Cached code is run, so a folder that someone else can write to is never used. */
function openDirectory(): string | undefined {
  const { SLICE_CACHE_DIR, XDG_CACHE_HOME } = process.env;
  const candidates = SLICE_CACHE_DIR
    ? [() => SLICE_CACHE_DIR]
    : [
        () => join(XDG_CACHE_HOME || join(homedir(), '.cache'), 'slice-agent'),
        () => join(tmpdir(), `slice-agent-${process.getuid?.() ?? 'cache'}`),
      ];
  for (const candidate of candidates) {
    try {
      const directory = candidate();
      if (!existsSync(directory)) mkdirSync(directory, { recursive: true, mode: 0o700 });
      if (isPrivate(directory)) return directory;
    } catch {
      // Without a cache, files are instrumented on each run.
    }
  }
  return undefined;
}

export class Cache {
  constructor(
    private readonly directory: string | undefined = openDirectory(),
    private readonly mostBytes: number = MOST_BYTES,
  ) {}

  get(unit: string): Transformed | undefined {
    if (!this.directory) return undefined;
    try {
      const text = read(join(this.directory, `${unit}.entry`), 'utf8');
      const [header, length, checksum] = HEADER.exec(text)!;
      const body = text.slice(header.length);
      return unitOf(body) === checksum
        ? { code: body.slice(0, +length), map: body.slice(+length) || undefined }
        : undefined;
    } catch {
      return undefined;
    }
  }

  set(unit: string, { code, map = '' }: Transformed): void {
    this.store(`${unit}.entry`, `slice-agent-cache 1 ${code.length} ${unitOf(code + map)}\n${code}${map}`);
  }

  get isUsable(): boolean {
    return this.directory !== undefined;
  }

  getBytes(unit: string): Buffer | undefined {
    try {
      const bytes = read(join(this.directory!, `${unit}.entry.bin`));
      const body = bytes.subarray(CHECKSUM_BYTES);
      return checksumOf(body).equals(bytes.subarray(0, CHECKSUM_BYTES)) ? body : undefined;
    } catch {
      return undefined;
    }
  }

  setBytes(unit: string, body: Uint8Array): void {
    this.store(`${unit}.entry.bin`, Buffer.concat([checksumOf(body), body]));
  }

  /** Keeps some JSON for as long as there is room, and returns its path. */
  keep(unit: string, json: string): string | undefined {
    return this.store(`${unit}.entry.json`, json);
  }

  recall(unit: string): string | undefined {
    try {
      return read(join(this.directory!, `${unit}.entry.json`), 'utf8');
    } catch {
      return undefined;
    }
  }

  /** Gives what `keep` kept, once. */
  take(unit: string): string | undefined {
    const json = this.recall(unit);
    if (json !== undefined) rmSync(join(this.directory!, `${unit}.entry.json`), { force: true });
    return json;
  }

  private store(name: string, text: string | Buffer): string | undefined {
    if (!this.directory) return undefined;
    const file = join(this.directory, name);
    const draft = `${file}.${process.pid}-${threadId}`;
    try {
      // A look at every entry is slow, and processes keep no common count, so the entry's hash draws the lot.
      const lot = parseInt(unitOf(name).slice(0, 8), 16) / 2 ** 32;
      if (lot * Math.min(TRIM_EVERY_BYTES, this.mostBytes / 4) < text.length) this.trim(this.directory);
      try {
        writeFileSync(draft, text, { mode: 0o600 });
        renameSync(draft, file);
      } catch (error) {
        rmSync(draft, { force: true });
        throw error;
      }
      return file;
    } catch {
      // A full or read-only cache only costs time.
      return undefined;
    }
  }

  /** Removes the oldest entries, and nothing that is not ours. */
  private trim(directory: string): void {
    const entries = readdirSync(directory)
      .filter((name) => /^[\da-f]{16}\.entry/.test(name))
      .flatMap((name) => {
        const stats = statSync(join(directory, name), { throwIfNoEntry: false });
        return stats ? [{ name, size: stats.size, time: stats.mtimeMs }] : [];
      });
    let total = 0;
    for (const { name, size } of entries.sort((a, b) => b.time - a.time)) {
      total += size;
      if (total > this.mostBytes) rmSync(join(directory, name), { force: true });
    }
  }
}
