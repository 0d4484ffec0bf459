/** Instrumented files on disk. Entries are named by their contents, and have a checksum or are put in place whole, so any number of writers is safe. */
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
import { join, sep } from 'node:path';
import { threadId } from 'node:worker_threads';
import type { Transformed } from '../instrument/transform';

const CHECKSUM_BYTES = 20;
/** An entry begins with where its map and its table do. */
const OFFSETS_BYTES = 8;
const MOST_BYTES = 512 * 2 ** 20;
const TRIM_EVERY_BYTES = 32 * 2 ** 20;
// The program may replace any of these.
const [read, exists, writeFile] = [readFileSync, existsSync, writeFileSync];
const { from: encode, concat } = Buffer;
const uncurried = <Result>(method: (...given: never[]) => Result): ((...given: unknown[]) => Result) =>
  Function.prototype.call.bind(method) as (...given: unknown[]) => Result;
const decode = uncurried((Buffer.prototype as { utf8Slice(): string }).utf8Slice);
const offsetAt = uncurried<number>(Buffer.prototype.readUInt32LE);

function checksumOf(parts: readonly Uint8Array[]): Buffer {
  const hash = createHash('sha1');
  for (let i = 0; i < parts.length; i++) hash.update(parts[i]);
  return hash.digest();
}

function write(file: string, text: string | Buffer): void {
  try {
    writeFile(file, text, { mode: 0o600 });
  } catch (error) {
    rmSync(file, { force: true });
    throw error;
  }
}

function writeWhole(file: string, text: string | Buffer): void {
  const draft = `${file}.${process.pid}-${threadId}`;
  write(draft, text);
  renameSync(draft, file);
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

  /** A table is decoded only if its file gets to use it. */
  get(unit: string): Transformed | undefined {
    const bytes = this.getChecked(`${unit}.entry`);
    if (!bytes) return undefined;
    const [mapAt, tableAt] = [offsetAt(bytes, 0), offsetAt(bytes, 4)];
    return {
      code: decode(bytes, OFFSETS_BYTES, mapAt),
      map: decode(bytes, mapAt, tableAt) || undefined,
      table: tableAt < bytes.length ? () => decode(bytes, tableAt, bytes.length) : undefined,
    };
  }

  set(unit: string, { code, map = '', table = '' }: Transformed): void {
    const parts = [code, map, typeof table === 'string' ? table : table()].map((text) => encode(text));
    const mapAt = OFFSETS_BYTES + parts[0].length;
    const offsets = [mapAt, mapAt + parts[1].length].flatMap((at) => [at, at >> 8, at >> 16, at >> 24]);
    this.storeChecked(`${unit}.entry`, [encode(offsets), ...parts]);
  }

  get isUsable(): boolean {
    return this.directory !== undefined;
  }

  getBytes(unit: string): Buffer | undefined {
    return this.getChecked(`${unit}.entry.bin`);
  }

  setBytes(unit: string, body: Uint8Array): void {
    this.storeChecked(`${unit}.entry.bin`, [body]);
  }

  /** Keeps some JSON for as long as there is room, and returns its path. */
  keep(unit: string, json: string): string | undefined {
    return this.store(`${unit}.entry.json`, json, writeWhole);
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

  private getChecked(name: string): Buffer | undefined {
    const file = `${this.directory}${sep}${name}`;
    // A miss is common, and an error is slow to make.
    if (!this.directory || !exists(file)) return undefined;
    try {
      const bytes = read(file);
      const body = bytes.subarray(CHECKSUM_BYTES);
      return checksumOf([body]).equals(bytes.subarray(0, CHECKSUM_BYTES)) ? body : undefined;
    } catch {
      return undefined;
    }
  }

  private storeChecked(name: string, parts: readonly Uint8Array[]): void {
    this.store(name, concat([checksumOf(parts), ...parts]), write);
  }

  private store(name: string, text: string | Buffer, put: typeof write): string | undefined {
    if (!this.directory) return undefined;
    const file = join(this.directory, name);
    try {
      // A look at every entry is slow, and processes keep no common count, so the hash that names the entry draws the lot.
      const lot = parseInt(name.slice(0, 8), 16) / 2 ** 32;
      if (lot * Math.min(TRIM_EVERY_BYTES, this.mostBytes / 4) < text.length) this.trim(this.directory);
      put(file, text);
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
