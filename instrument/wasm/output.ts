/** A growing run of bytes. */
export class Output {
  length = 0;
  private buffer = new Uint8Array(256);

  get bytes(): Uint8Array {
    return this.buffer.subarray(0, this.length);
  }

  byte(...bytes: number[]): this {
    this.reserve(bytes.length);
    for (const byte of bytes) this.buffer[this.length++] = byte;
    return this;
  }

  copy(bytes: Uint8Array): this {
    this.reserve(bytes.length);
    this.buffer.set(bytes, this.length);
    this.length += bytes.length;
    return this;
  }

  /** In LEB128. */
  number(value: number): this {
    return value < 128 ? this.byte(value) : this.byte((value & 127) | 128).number(value >>> 7);
  }

  signed(value: number): this {
    return value >= -64 && value < 64 ? this.byte(value & 127) : this.byte((value & 127) | 128).signed(value >> 7);
  }

  /** With its length in front. */
  sized(bytes: Uint8Array): this {
    return this.number(bytes.length).copy(bytes);
  }

  text(text: string): this {
    return this.sized(new TextEncoder().encode(text));
  }

  private reserve(size: number): void {
    if (this.length + size <= this.buffer.length) return;
    const { bytes } = this;
    this.buffer = new Uint8Array(2 * (this.length + size));
    this.buffer.set(bytes);
  }
}
