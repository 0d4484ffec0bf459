import { readFileSync, statSync } from 'node:fs';
import { resolve } from 'node:path';

const LARGEST_SOURCE = 16 * 2 ** 20;
const WIDEST = 140;

export interface FrameLine {
  number: number;
  text: string;
  /** On the line of the access: where it starts in `text`. */
  column?: number;
}

/** The program's source files, read once each. A missing one has no lines. */
export class Sources {
  private readonly files = new Map<string, string[]>();

  constructor(private readonly root: string) {}

  lines(file: string): string[] {
    if (!this.files.has(file)) this.files.set(file, this.read(resolve(this.root, file)));
    return this.files.get(file)!;
  }

  /** The line with its neighbours. A long one is cut down to the part around the column. */
  frame(file: string, line: number, column: number, around: number = 1): FrameLine[] {
    const lines = this.lines(file);
    if (!(line >= 1 && line <= lines.length)) return [];
    const from = column > WIDEST - 40 ? column - 40 : 0;
    const first = Math.max(1, line - around);
    return lines.slice(first - 1, line + around).map((text, i) => ({
      number: first + i,
      text: text.slice(from, from + WIDEST).replaceAll('\t', ' '),
      ...(first + i === line && { column: Math.max(0, column - 1 - from) }),
    }));
  }

  private read(path: string): string[] {
    try {
      const stats = statSync(path);
      return stats.isFile() && stats.size <= LARGEST_SOURCE
        ? readFileSync(path, 'utf8')
            .replace(/^\uFEFF/, '')
            .split(/\r\n|[\n\r\u2028\u2029]/)
        : [];
    } catch {
      return [];
    }
  }
}
