/** What the hooks of every test runner ask of the agent. */
import { relative, sep } from 'node:path';
import { inspect, stripVTControlCharacters } from 'node:util';
import type { Finding } from '../../../vocabulary/findings';
import type { TestId } from '../../../vocabulary/plans';
import { Tag } from '../../../vocabulary/records';
import { Edge, FrameMode } from '../../../vocabulary/tasks';
import { noteUnseenLocks } from '../../loading/runner-helpers';
import { apply } from '../../platform/builtins';
import { originals, patch } from '../../platform/patch';
import { Frame, currentFrame, setCall, within } from '../../recorder/frames';
import { closeRanges } from '../../recorder/ranges';
import { steering } from '../../recorder/steering';
import { beginTurn } from '../../recorder/turn';
import type { MonitorLink } from '../../transport/link';
import type { Answer, Question } from '../../transport/protocol';
import { ring } from '../../transport/ring';

const LONGEST_NAME = 1000;

const LONGEST_ERROR = 4000;

function textOfError(error: unknown): string {
  const { name, message } = Object(error) as Partial<Error>;
  const text =
    typeof message === 'string' ? `${name ?? 'Error'}: ${message}` : typeof error === 'string' ? error : inspect(error);
  return stripVTControlCharacters(text).slice(0, LONGEST_ERROR);
}

function failOn(answer: Answer | undefined): void {
  // In a steered run only the program's own assertions judge.
  if (!answer?.failure || steering) return;
  noteUnseenLocks();
  const error = new Error(answer.failure);
  // The finding names its own lines; the hook's would only mislead.
  error.stack = `Error: ${answer.failure}`;
  throw error;
}

export class Tests {
  /** How this runner is told to run one file. Empty without a runner. */
  launcher: string[] = [];
  private command: string[] = [];
  private lastTest = 0;
  private readonly running = new Set<number>();

  constructor(
    private readonly link: MonitorLink,
    private readonly root: string,
  ) {}

  /** Whether a stress run has nothing to try on this test, which the hook then skips. */
  skips(name: string, file: string): boolean {
    return steering?.skips(this.idOf(name, file)) ?? false;
  }

  /** The same for a whole file, which then need not be loaded. */
  skipsFile(file: string): boolean {
    return steering?.skipsFile(this.relative(file)) ?? false;
  }

  /** Tells a stress run the runner's own verdict on a test that has run. `errors` is empty if it passed. */
  noteResult(name: string, file: string, ms: number, errors: readonly unknown[]): void {
    steering?.noteResult(this.idOf(name, file), ms, errors.length === 0 ? undefined : textOfError(errors[0]));
  }

  begin(name: string, file: string, timeoutMs?: number): number {
    const test = this.idOf(name, file);
    this.command = [...this.launcher, test.file];
    ring.note({ note: 'test', id: ++this.lastTest, ...test });
    this.running.add(this.lastTest);
    // The monitor cuts the run in two here, and the rest of this turn is the test's.
    if (this.running.size === 1) beginTurn();
    steering?.beginTest(this.lastTest, test);
    this.limit(this.lastTest, timeoutMs);
    return this.lastTest;
  }

  /** Tells a stress run how long the runner gives a test, so that no hold runs it into that. */
  limit(test: number, timeoutMs: number | null | undefined): void {
    if (timeoutMs) steering?.limitTest(test, timeoutMs);
  }

  /** Whatever `fn` starts belongs to the test, even while others run. */
  run<Result>(test: number, fn: () => Result): Result {
    const frame = new Frame(undefined, FrameMode.Plain, test);
    return within(frame, () => {
      // The last call of an earlier test must not become part of this one's stacks.
      setCall(frame, 0);
      return fn();
    });
  }

  /** Throws if the test has findings that are neither known nor claimed. */
  end(test: number): void {
    steering?.endTest(test);
    if (this.running.delete(test)) failOn(this.ask({ ask: 'test', test, command: this.command }));
  }

  /** Adds the file's findings to the report, and throws those that were made outside its tests. */
  endFile(file: string): void {
    this.running.clear();
    this.command = [...this.launcher, this.relative(file)];
    failOn(this.ask({ ask: 'file', file: this.relative(file), command: this.command }));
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
            if (result === false) return result;
            ring.write(Tag.Edge, Edge.Everything, 2, 0);
            beginTurn();
            return result;
          };
          return apply(poll, this, args);
        },
    );
  }

  findings(): Finding[] {
    const test = currentFrame?.test || [...this.running].at(-1) || 0;
    const answer = this.ask({ ask: 'findings', test });
    if (!answer) throw new Error('slice-agent: the monitor has stopped, so findings() has no answer');
    if (answer.findings.length > 0) noteUnseenLocks();
    return answer.findings;
  }

  private idOf(name: string, file: string): TestId {
    return { file: this.relative(file), name: name.slice(0, LONGEST_NAME) };
  }

  private ask(question: Question): Answer | undefined {
    closeRanges();
    return this.link.ask(question);
  }

  private relative(file: string): string {
    return relative(this.root, file).replaceAll(sep, '/');
  }
}
