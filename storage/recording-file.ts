/**
 * A recorded run on disk: the magic bytes, a version, and then frames of [thread, compressed length, zlib data].
 * The first frame holds the header as JSON; the others hold ring records as little-endian words, until an empty last one.
 */
import { closeSync, mkdirSync, openSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import type * as Zlib from 'node:zlib';
import { InputError } from '../vocabulary/input-error';
import { RING_WORDS } from '../vocabulary/records';

export const MAGIC = '\u0089SLICE\r\n';
/** Each version only adds to the one before, so one reader takes them all. */
export const RECORDING_VERSION = 2;
const HEADER_FRAME = -1;
const LAST_FRAME = -2;
const LARGEST_FRAME = 4 * RING_WORDS + 4096;

function zlib(): typeof Zlib {
  return require('node:zlib') as typeof Zlib;
}

export class RecordingWriter {
  private file: number | undefined;

  constructor(
    private readonly path: string,
    root: string,
    private readonly onLimit: (text: string) => void,
  ) {
    this.attempt(() => {
      mkdirSync(dirname(path), { recursive: true });
      this.file = openSync(path, 'w');
      writeFileSync(this.file, Buffer.from(`${MAGIC}${String.fromCharCode(RECORDING_VERSION)}\0\0\0`, 'latin1'));
    });
    this.frame(HEADER_FRAME, Buffer.from(JSON.stringify({ root })));
  }

  write(thread: number, words: Int32Array): void {
    this.frame(thread, Buffer.from(words.buffer, words.byteOffset, words.byteLength));
  }

  close(): void {
    this.frame(LAST_FRAME, Buffer.alloc(0));
    if (this.file !== undefined) this.attempt(() => closeSync(this.file!));
    this.file = undefined;
  }

  private frame(thread: number, bytes: Buffer): void {
    if (this.file === undefined) return;
    const packed = zlib().deflateSync(bytes, { level: 1 });
    const head = Buffer.alloc(8);
    head.writeInt32LE(thread, 0);
    head.writeInt32LE(packed.length, 4);
    this.attempt(() => writeFileSync(this.file!, Buffer.concat([head, packed])));
  }

  private attempt(work: () => void): void {
    try {
      work();
    } catch (error) {
      this.file = undefined;
      this.onLimit(`The recording ${this.path} could not be written in full: ${(error as Error).message}.`);
    }
  }
}

export interface RecordingSink {
  begin(root: string): void;
  take(thread: number, words: Int32Array): void;
}

/** `read` returns fewer bytes only at the end of the file. Returns whether the recording was whole. */
export function readRecording(read: (length: number) => Buffer, sink: RecordingSink): boolean {
  const start = read(MAGIC.length + 4);
  if (start.length < MAGIC.length + 4) throw new InputError('the recording ends inside its header');
  const version = start.readUInt32LE(MAGIC.length);
  if (version < 1 || version > RECORDING_VERSION)
    throw new InputError(
      `the recording has version ${version}, and this release reads versions 1 to ${RECORDING_VERSION}`,
    );
  for (let frames = 0; ; frames++) {
    const head = read(8);
    const [thread, length] = head.length === 8 ? [head.readInt32LE(0), head.readInt32LE(4)] : [0, 0];
    if (length < 0 || length > LARGEST_FRAME) throw new InputError(`frame ${frames} of the recording is damaged`);
    const packed = read(length);
    // A crash can leave the end of a file as zeros.
    if (length === 0 || packed.length < length) {
      if (frames === 0) throw new InputError('the recording ends inside its header');
      return false;
    }
    let bytes: Buffer;
    try {
      bytes = zlib().inflateSync(packed, { maxOutputLength: LARGEST_FRAME });
      if ((thread === HEADER_FRAME) !== (frames === 0) || (frames > 0 && bytes.length % 4 !== 0))
        throw new Error('it is out of place');
      if (frames === 0) sink.begin(String(JSON.parse(bytes.toString()).root));
    } catch (error) {
      throw new InputError(`frame ${frames} of the recording is damaged: ${(error as Error).message}`);
    }
    if (thread === LAST_FRAME) {
      if (read(1).length > 0) throw new InputError('there is more after the end of the recording');
      return true;
    }
    if (frames > 0) sink.take(thread, new Int32Array(new Uint8Array(bytes).buffer));
  }
}
