/** The outer layer of WebAssembly's binary format. Every module is looked at with this, so it needs no library. */
export enum SectionId {
  Custom,
  Type,
  Import,
  Function,
  Table,
  Memory,
  Global,
  Export,
  Start,
  Element,
  Code,
}

export interface Section {
  id: number;
  /** Where its contents begin and end in the module. */
  start: number;
  end: number;
}

export const HEADER_BYTES = 8;
const SHARED = 2;
const decoder = new TextDecoder();

export class Cursor {
  constructor(
    readonly bytes: Uint8Array,
    public at: number = 0,
  ) {}

  byte(): number {
    if (this.at >= this.bytes.length) throw new RangeError('it ends too soon');
    return this.bytes[this.at++];
  }

  /** A number in LEB128. */
  number(isSigned: boolean = false): number {
    for (let value = 0, scale = 1; ; scale *= 128) {
      const byte = this.byte();
      value += (byte & 127) * scale;
      if (byte < 128) return isSigned && byte & 64 ? value - scale * 128 : value;
    }
  }

  /** A little-endian number of `size` bytes. */
  fixed(size: number): number {
    let value = 0;
    for (let i = 0; i < size; i++) value += this.byte() * 256 ** i;
    return value;
  }

  text(length: number = this.number()): string {
    return decoder.decode(this.bytes.subarray(this.at, (this.at += length)));
  }

  /** Passes over the limits of a table or a memory, and returns their flags. */
  limits(): number {
    const flags = this.byte();
    for (let i = 0; i <= (flags & 1); i++) this.number();
    return flags;
  }

  valueType(): void {
    const type = this.byte();
    if (type === 0x63 || type === 0x64) this.number();
  }
}

export function sectionsOf(bytes: Uint8Array): Section[] {
  const sections: Section[] = [];
  for (const cursor = new Cursor(bytes, HEADER_BYTES); cursor.at < bytes.length;) {
    const [id, size] = [cursor.byte(), cursor.number()];
    sections.push({ id, start: cursor.at, end: (cursor.at += size) });
  }
  return sections;
}

export interface Memory {
  flags: number;
  /** The names under which it is imported. */
  from?: [module: string, name: string];
}

export interface Outline {
  /** How many functions, tables, memories, globals and tags it imports. */
  imported: number[];
  memories: Memory[];
}

export function outlineOf(bytes: Uint8Array): Outline {
  const outline: Outline = { imported: [0, 0, 0, 0, 0], memories: [] };
  for (const { id, start } of sectionsOf(bytes)) {
    const cursor = new Cursor(bytes, start);
    for (let left = id === SectionId.Import || id === SectionId.Memory ? cursor.number() : 0; left > 0; left--) {
      const from: Memory['from'] = id === SectionId.Import ? [cursor.text(), cursor.text()] : undefined;
      const kind = from ? cursor.byte() : 2;
      if (from) outline.imported[kind]++;
      if (kind === 1 || kind === 3) cursor.valueType();
      if (kind === 4) cursor.byte();
      if (kind === 2) outline.memories.push({ flags: cursor.limits(), from });
      else if (kind === 1) cursor.limits();
      else cursor.number();
    }
  }
  return outline;
}

/** A module that cannot be read is the engine's to refuse. */
export function usesSharedMemory(bytes: Uint8Array): boolean {
  try {
    return outlineOf(bytes).memories.some(({ flags }) => flags & SHARED);
  } catch {
    return false;
  }
}

export function customSection(bytes: Uint8Array, name: string): Uint8Array | undefined {
  for (const { id, start, end } of sectionsOf(bytes)) {
    const cursor = new Cursor(bytes, start);
    if (id === SectionId.Custom && cursor.text() === name) return bytes.subarray(cursor.at, end);
  }
  return undefined;
}
