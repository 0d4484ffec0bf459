/** The monitor's own thread. It never returns to its event loop, and the process does not wait for it. */
import { workerData } from 'node:worker_threads';
import { Arena, Control, MailState, MonitorState } from '../arena';
import { type MonitorData, type Question, readMail, writeMail } from './protocol';
import { Session } from './session';

const SHORTEST_NAP_MS = 1;
const LONGEST_NAP_MS = 50;

const data = workerData as MonitorData;
const arena = new Arena(data.arena);

function serve(session: Session): void {
  for (let nap = SHORTEST_NAP_MS; ;) {
    Atomics.store(arena.control, Control.Doorbell, 0);
    if (arena.load(Control.MailState) === MailState.Asked) {
      const question = readMail<Question>(arena);
      writeMail(arena, session.answer(question), MailState.Answered);
      if (question.ask === 'end') return;
    }
    let hasWorked = true;
    try {
      hasWorked = session.poll();
    } catch (error) {
      session.abandon((error as Error).message);
    }
    nap = hasWorked ? SHORTEST_NAP_MS : Math.min(2 * nap, LONGEST_NAP_MS);
    Atomics.wait(arena.control, Control.Doorbell, 0, nap);
  }
}

try {
  serve(new Session(arena, data));
} finally {
  arena.signal(Control.MonitorState, MonitorState.Stopped);
}
