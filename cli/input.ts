import { isAscii } from 'node:buffer';
import { closeSync, fstatSync, openSync, readSync, writeFileSync } from 'node:fs';
import { TextTrace } from '../monitor/trace/text';
import { Refusal, encodingOf } from '../report/refusal';
import { MAGIC } from '../storage/recording-file';
import { InputError } from '../vocabulary/input-error';
import { ScratchFile, openTemporaryFile } from './scratch';

const PIECE_BYTES = 1 << 16;

/** A pipe can be read only once, and some engines make several passes. */
function spool(source: number): number {
  const copy = openTemporaryFile();
  const buffer = Buffer.alloc(PIECE_BYTES);
  for (let length = -1; length !== 0;) {
    try {
      length = readSync(source, buffer);
      writeFileSync(copy, buffer.subarray(0, length));
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'EOF') break;
      if ((error as NodeJS.ErrnoException).code !== 'EAGAIN') throw error;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5);
    }
  }
  return copy;
}

/** A trace or a recording named on the command line; `-` is standard input. */
export class Input {
  readonly name: string;
  readonly trace = new TextTrace(() => this.pieces());
  /** Called with the share of the file that a pass has read. */
  onProgress: (share: number) => void = () => {};
  readonly scratch = new ScratchFile((share) => this.onProgress(share));
  private readonly file: number;
  private readonly size: number;

  constructor(path: string) {
    this.name = path === '-' ? 'standard input' : path;
    try {
      const opened = path === '-' ? 0 : openSync(path, 'r');
      if (fstatSync(opened).isDirectory()) throw new Error('it is a folder');
      this.file = fstatSync(opened).isFile() ? opened : spool(opened);
      this.size = fstatSync(this.file).size;
    } catch (error) {
      throw new Refusal(
        `cannot read ${this.name}: ${(error as NodeJS.ErrnoException).code === 'ENOENT' ? 'there is no such file' : (error as Error).message}`,
      );
    }
  }

  get isRecording(): boolean {
    return this.size > 0 && MAGIC.startsWith(this.reader()(MAGIC.length).toString('latin1'));
  }

  /** Reads on from the start of the file. */
  reader(): (length: number) => Buffer {
    let position = 0;
    return (length) => {
      const buffer = Buffer.allocUnsafe(length);
      const count = length === 0 ? 0 : readSync(this.file, buffer, 0, length, position);
      position += count;
      this.onProgress(position / Math.max(1, this.size));
      return buffer.subarray(0, count);
    };
  }

  /** Runs `work`, and puts this file's name and line on what it refuses. */
  explaining<Result>(work: () => Result): Result {
    try {
      return work();
    } catch (error) {
      throw error instanceof InputError
        ? new Refusal(`${this.name}${this.trace.line > 0 ? `, line ${this.trace.line}` : ''}: ${error.message}`)
        : error;
    }
  }

  close(): void {
    this.scratch.close();
    if (this.file !== 0) closeSync(this.file);
  }

  private *pieces(): Generator<string> {
    // The decoder may begin in mid-file, where U+FEFF is text. A line is trimmed of it anyway.
    const decoder = new TextDecoder(encodingOf(this.reader()(2)), { ignoreBOM: true });
    const read = this.reader();
    // Until there is a byte beyond ASCII, no character can be half read, and the slower decoder is not needed.
    let isPlain = decoder.encoding === 'utf-8';
    for (let bytes = read(PIECE_BYTES); bytes.length > 0; bytes = read(PIECE_BYTES)) {
      isPlain &&= isAscii(bytes);
      yield isPlain ? bytes.toString('latin1') : decoder.decode(bytes, { stream: true });
    }
    yield decoder.decode();
  }
}
