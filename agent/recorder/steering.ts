/** All that the observers know of steering. In a replay or a stress run they tell it what is about to happen. */
import type { Socket } from 'node:net';
import type { TestId } from '../../vocabulary/plans';
import type { Frame } from './frames';

/** An access by a thread to shared memory, or a mark. */
export interface ThreadStep {
  site: number;
  manner: 'plain' | 'atomic' | 'notify' | 'mark';
  /** The words for it in a replay's account, such as "writes". */
  action: string;
  /** The byte that it touches, unless it touches many. */
  offset?: number;
  /** For an atomic operation, the number of its buffer. */
  buffer?: number;
  frame?: Frame;
  value?(): unknown;
}

export interface Steering {
  /** May put the thread to sleep. */
  beforeThreadStep(step: ThreadStep): void;
  /** An atomic update has changed its cell from `before`. */
  afterUpdate(step: ThreadStep, before: number): void;
  /** May begin or end the hold on a task. */
  beforeTaskStep(site: number, action: string, frame?: Frame, place?: [handle: number, key: number]): void;
  /** A store has answered the call that `frame` made at `callSite`. */
  afterStoreCall(frame: Frame, callSite: number, verb: string): void;
  /** Whether it has taken that answer, and will deliver it later. */
  holdsAnswer(frame: Frame, callSite: number, deliver: () => void): boolean;
  /** Node has made a timer or a request for I/O, whose completion may be held back. */
  onResource(resource: object, type: string): void;
  /** Selected code has sent something on a socket that it opened, and the answer may be held back. */
  onSend(socket: Socket): void;
  /** One of the requests behind a promise of `node:fs` has completed. */
  onFileStep(frame: Frame, callSite: number): void;
  /** Whether this run has nothing for the test, or for a test inside it. */
  skips(test: TestId): boolean;
  skipsFile(file: string): boolean;
  /** `id` is the number that its frames have. */
  beginTest(id: number, test: TestId): void;
  /** The time that the runner gives a test which has begun. */
  limitTest(id: number, timeoutMs: number): void;
  endTest(id: number): void;
  /** The runner's own verdict on a test. */
  noteResult(test: TestId, ms: number, error: string | undefined): void;
}

/** Unset in an ordinary run. */
export let steering: Steering | undefined;

export function steerWith(given: Steering): void {
  steering = given;
}
