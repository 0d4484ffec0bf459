/** What the hooks of every test runner ask of the agent. */
import { relative, sep } from 'node:path';
import type { Finding } from '../../monitor/finding';
import { Tag } from '../../monitor/recording/format';
import { Edge, FrameMode } from '../../monitor/vocabulary';
import type { MonitorLink } from '../analysis/link';
import type { Answer } from '../analysis/protocol';
import { apply } from '../builtins';
import { originals, patch } from '../patch';
import { Frame, within } from '../recording/frames';
import { ring, state } from '../recording/recorder';
import { renewAllowance } from '../tasks/records';

function failOn(answer: Answer | undefined): void {
  // In a steered run only the program's own assertions judge.
  if (!answer?.failure || state.steering) return;
  const error = new Error(answer.failure);
  // The finding names its own lines; the hook's would only mislead.
  error.stack = `Error: ${answer.failure}`;
  throw error;
}

export class Tests {
  /** How this runner is told to run one file. */
  launcher: string[] = [];
  private command: string[] = [];
  private lastTest = 0;
  private readonly running = new Map<number, string>();

  constructor(
    private readonly link: MonitorLink,
    private readonly root: string,
  ) {}

  begin(name: string, file: string): number {
    this.command = [...this.launcher, this.relative(file)];
    ring.note({ note: 'test', id: ++this.lastTest, name: name.slice(0, 1000), file: this.relative(file) });
    this.running.set(this.lastTest, name.slice(0, 1000));
    renewAllowance();
    state.steering?.beginTest(name.slice(0, 1000));
    return this.lastTest;
  }

  /** Whatever `fn` starts belongs to the test, even while others run. */
  run<Result>(test: number, fn: () => Result): Result {
    return within(new Frame(undefined, FrameMode.Plain, test), fn);
  }

  /** Throws if the test has findings that are neither known nor claimed. */
  end(test: number): void {
    state.steering?.endTest(this.running.get(test) ?? '');
    if (this.running.delete(test)) failOn(this.link.ask({ ask: 'test', test, command: this.command }));
  }

  /** Adds the file's findings to the report, and throws those that were made outside its tests. */
  endFile(file: string): void {
    this.running.clear();
    this.command = [...this.launcher, this.relative(file)];
    failOn(this.link.ask({ ask: 'file', file: this.relative(file), command: this.command }));
  }

  /** A runner's poll may wait for one of its own spies, which are not seen, so whatever came before stays before. */
  watchPoll(holder: object, name: string): void {
    if (originals.has(Reflect.get(holder, name))) return;
    patch(
      holder,
      name,
      (poll) =>
        function (...args: unknown[]) {
          const [condition] = args;
          if (typeof condition !== 'function') return apply(poll, this, args);
          args[0] = (...given: unknown[]): unknown => {
            const result: unknown = apply(condition, undefined, given);
            if (result !== false) ring.write(Tag.Edge, Edge.Everything, 2, 0);
            return result;
          };
          return apply(poll, this, args);
        },
    );
  }

  findings(): Finding[] {
    const test = state.frame?.test || [...this.running.keys()].at(-1) || 0;
    const answer = this.link.ask({ ask: 'findings', test });
    if (!answer) throw new Error('slice-agent: the monitor has stopped, so findings() has no answer');
    return answer.findings;
  }

  private relative(file: string): string {
    return relative(this.root, file).replaceAll(sep, '/');
  }
}
