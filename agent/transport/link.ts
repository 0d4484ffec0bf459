/** The program's side of the monitor: starts its thread when there is work for one, and asks it questions. */
import { writeSync } from 'node:fs';
import { join } from 'node:path';
import { isatty } from 'node:tty';
import { Worker } from 'node:worker_threads';
import type { Membership } from '../../settings/membership';
import { RING_WORDS } from '../../vocabulary/records';
import { apply, atomics, max, withOriginalBuiltIns } from '../platform/builtins';
import { bareEnvironment, typedNodeOptions } from '../platform/launch';
import { whileMuted } from '../platform/muting';
import { patch } from '../platform/patch';
import { pausePatience, withPatientCompiler } from '../platform/patient-compiler';
import { type Arena, Control, MailState, MonitorState } from './arena';
import { type Answer, type MonitorData, type Question, readMail, writeMail } from './protocol';
import { ring } from './ring';
import type * as SessionModule from './session';

const NativeWorker = Worker;
const LEAST_HEAP_MB = 128;
const YOUNG_HEAP_MB = 24;
/** What this thread has analysed is kept, for the monitor's thread to catch up on. */
const MOST_WORDS_HERE = 8 * RING_WORDS;
const LOCK_WAIT_MS = 20;
const MOST_LOCK_WAITS = 1500;

function loadSession(): typeof SessionModule {
  pausePatience();
  return require(join(__dirname, 'session.js')) as typeof SessionModule;
}

export class MonitorLink {
  /** Until there is a worker or much to do, this thread answers its own questions, which is quicker than starting another. */
  private session: SessionModule.Session | undefined;
  private failure: string | undefined;
  private readonly data: MonitorData | undefined;

  /** Only the thread that owns the monitor has a `membership`. */
  constructor(
    private readonly arena: Arena,
    membership: Membership | undefined,
  ) {
    const colour = isatty(2) && !process.env.NO_COLOR && process.env.TERM !== 'dumb';
    this.data = membership && {
      ...membership,
      arena: arena.buffer,
      nodeOptions: typedNodeOptions,
      colour,
      startedAt: Date.now() - 1000 * process.uptime(),
      past: [],
    };
  }

  /** While it starts, the monitor's thread loads compiled code. */
  get isStarting(): boolean {
    return this.arena.load(Control.MonitorState) === MonitorState.Running && this.arena.load(Control.Heartbeat) === 0;
  }

  /** The first question would load the analysis, and hold up the timers of tests that run beside the one that asks. */
  loadAhead(): void {
    if (this.data && this.arena.load(Control.MonitorState) === MonitorState.NotStarted) this.quietly(loadSession);
  }

  start(): void {
    const { arena, data } = this;
    if (!data || arena.load(Control.MonitorState) !== MonitorState.NotStarted) return;
    arena.signal(Control.MonitorState, MonitorState.Running);
    this.session = undefined;
    pausePatience();
    const stop = (error: unknown): void => {
      this.failure ??= error instanceof Error ? error.message : undefined;
      arena.signal(Control.MonitorState, MonitorState.Stopped);
    };
    this.quietly(() => {
      try {
        // A limit also makes the engine collect garbage sooner, which keeps the peak flat.
        const resourceLimits = {
          maxOldGenerationSizeMb: max(LEAST_HEAP_MB, data.settings.memoryMb / 2),
          maxYoungGenerationSizeMb: YOUNG_HEAP_MB,
        };
        // Output of its own keeps Node from touching the program's streams.
        const worker = new NativeWorker(join(__dirname, 'monitor-thread.js'), {
          workerData: data,
          execArgv: [],
          env: bareEnvironment(),
          stdout: true,
          stderr: true,
          resourceLimits,
        });
        worker.on('error', stop).on('exit', stop).unref();
        patch(
          process,
          'emit',
          (emit) =>
            function (...args: unknown[]) {
              return args[0] === 'worker' && args[1] === worker ? false : apply(emit, this, args);
            },
        );
      } catch (error) {
        stop(error);
      }
    });
  }

  /** Prints and writes the report. */
  end(): Answer | undefined {
    const { arena } = this;
    const wasStarted = arena.load(Control.MonitorState) !== MonitorState.NotStarted;
    const answer = wasStarted ? this.ask({ ask: 'end' }) : undefined;
    ring.publish();
    const last = answer ?? this.quietly(() => this.endHere(wasStarted));
    ring.close();
    return last;
  }

  private sessionHere(hasFailed: boolean): SessionModule.Session {
    const { Session } = loadSession();
    return (this.session ??= new Session(this.arena, this.data!, !hasFailed, hasFailed));
  }

  private endHere(hasFailed: boolean): Answer | undefined {
    try {
      const session = this.sessionHere(hasFailed);
      if (hasFailed) session.abandon(this.failure ?? 'it did not answer');
      return withPatientCompiler(() => session.answer({ ask: 'end' }));
    } catch (error) {
      writeSync(2, `slice-agent: this run was not checked: ${(error as Error).message}\n`);
      return undefined;
    }
  }

  /** Returns nothing if the monitor has stopped. */
  ask(question: Question): Answer | undefined {
    const { arena } = this;
    if (this.data?.settings.trace || ring.head > MOST_WORDS_HERE) this.start();
    ring.publish();
    if (this.data && arena.load(Control.MonitorState) === MonitorState.NotStarted) {
      return this.quietly(() => {
        const session = this.sessionHere(false);
        return withPatientCompiler(() => session.answer(question));
      });
    }
    // A thread that was terminated while it asked never unlocks.
    for (
      let waits = 0;
      waits < MOST_LOCK_WAITS && atomics.compareExchange(arena.control, Control.MailLock, 0, 1) !== 0;
      waits++
    ) {
      atomics.wait(arena.control, Control.MailLock, 1, LOCK_WAIT_MS);
    }
    return this.quietly(() => {
      try {
        writeMail(arena, question, MailState.Asked);
        return arena.awaitChange(Control.MailState, MailState.Asked) ? readMail<Answer>(arena) : undefined;
      } finally {
        arena.signal(Control.MailLock, 0);
      }
    });
  }

  private quietly<Result>(work: () => Result): Result {
    return whileMuted(() => withOriginalBuiltIns(work));
  }
}
