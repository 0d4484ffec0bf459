/** What the hooks of every test runner ask of the agent. */
import { relative, sep } from 'node:path';
import type { Finding } from '../../monitor/finding';
import { FrameMode } from '../../monitor/tasks/history';
import type { MonitorLink } from '../analysis/link';
import type { Answer } from '../analysis/protocol';
import { Frame, within } from '../recording/frames';
import { ring, state } from '../recording/recorder';

function failOn(answer: Answer | undefined): void {
  if (!answer?.failure) return;
  const error = new Error(answer.failure);
  // The finding names its own lines; the hook's would only mislead.
  error.stack = `Error: ${answer.failure}`;
  throw error;
}

export class Tests {
  private lastTest = 0;
  private readonly running = new Set<number>();

  constructor(private readonly link: MonitorLink, private readonly root: string) {}

  begin(name: string, file: string): number {
    ring.note({ note: 'test', id: ++this.lastTest, name: name.slice(0, 1000), file: this.relative(file) });
    this.running.add(this.lastTest);
    return this.lastTest;
  }

  /** Whatever `fn` starts belongs to the test, even while others run. */
  run<Result>(test: number, fn: () => Result): Result {
    return within(new Frame(undefined, FrameMode.Plain, test), fn);
  }

  /** Throws if the test has findings that are neither known nor claimed. */
  end(test: number): void {
    if (this.running.delete(test)) failOn(this.link.ask({ ask: 'test', test }));
  }

  /** Adds the file's findings to the report, and throws those that were made outside its tests. */
  endFile(file: string): void {
    this.running.clear();
    failOn(this.link.ask({ ask: 'file', file: this.relative(file) }));
  }

  findings(): Finding[] {
    const test = state.frame?.test || [...this.running].at(-1) || 0;
    const answer = this.link.ask({ ask: 'findings', test });
    if (!answer) throw new Error('slice-agent: the monitor has stopped, so findings() has no answer');
    return answer.findings;
  }

  private relative(file: string): string {
    return relative(this.root, file).replaceAll(sep, '/');
  }
}
