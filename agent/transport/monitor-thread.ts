/** The monitor's own thread. It never returns to its event loop, and the process does not wait for it. */
import { availableParallelism } from 'node:os';
import { workerData } from 'node:worker_threads';
import { Arena, Control, MailState, MonitorState } from './arena';
import { type MonitorData, type Question, readMail, writeMail } from './protocol';
import type * as SessionModule from './session';

const SHORTEST_NAP_MS = 1;
const LONGEST_NAP_MS = 20;

const data = workerData as MonitorData;
const cores = availableParallelism();
const arena = new Arena(data.arena);

/** A stress run that was killed outright cannot clean up, and a hung program would stay for ever. */
function endIfOrphaned(supervisor: number): void {
  try {
    process.kill(supervisor, 0);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ESRCH') process.kill(process.pid, 'SIGKILL');
  }
}

function serve(session: SessionModule.Session): void {
  for (let nap = SHORTEST_NAP_MS; ;) {
    Atomics.store(arena.control, Control.Doorbell, 0);
    if (arena.load(Control.MailState) === MailState.Asked) {
      const question = readMail<Question>(arena);
      writeMail(arena, session.answer(question), MailState.Answered);
      if (question.ask === 'end') return;
    }
    let hasWorked = true;
    arena.control[Control.NeedsCore] = arena.load(Control.SlotsUsed) >= cores ? 1 : 0;
    try {
      hasWorked = session.poll();
    } catch (error) {
      session.abandon((error as Error).message);
    }
    arena.control[Control.NeedsCore] = 0;
    if (!hasWorked && data.settings.orders) endIfOrphaned(data.settings.orders.supervisor);
    nap = hasWorked ? SHORTEST_NAP_MS : Math.min(2 * nap, LONGEST_NAP_MS);
    Atomics.wait(arena.control, Control.Doorbell, 0, nap);
  }
}

try {
  const { Session } = require(`${__dirname}/session.js`) as typeof SessionModule;
  const session = new Session(arena, data, false);
  session.recall();
  serve(session);
} finally {
  arena.signal(Control.MonitorState, MonitorState.Stopped);
}
