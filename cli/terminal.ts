import { printable } from '../report/refusal';

const QUIET_MS = 500;
const EVERY_MS = 200;

export function hasColour(stream: NodeJS.WriteStream): boolean {
  return Boolean(stream.isTTY) && !process.env.NO_COLOR && process.env.TERM !== 'dumb';
}

export function say(text: string): void {
  process.stderr.write(`slice-agent: ${printable(text)}\n`);
}

/** One line that is rewritten in place, on a terminal only, once the work has taken a while. */
export class Progress {
  private due = performance.now() + QUIET_MS;
  private isShown = false;

  constructor(private readonly stream: Pick<NodeJS.WriteStream, 'isTTY' | 'columns' | 'write'> = process.stderr) {}

  show(describe: () => string): void {
    if (!this.stream.isTTY || performance.now() < this.due) return;
    this.due = performance.now() + EVERY_MS;
    this.isShown = true;
    this.stream.write(`\r\u001b[K${printable(describe()).slice(0, (this.stream.columns || 80) - 1)}`);
  }

  clear(): void {
    if (this.isShown) this.stream.write('\r\u001b[K');
    this.isShown = false;
  }
}
