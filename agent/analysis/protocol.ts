import type { Report } from '../../report/report';
import { type Arena, Control, MailState } from '../arena';
import type { Settings } from '../settings';

export interface MonitorData {
  arena: SharedArrayBuffer;
  settings: Settings;
  /** The command that ran the program, for the line that says how to replay a finding. */
  command: string[];
  /** Off under a test runner, which shows findings as failures. */
  prints: boolean;
  colour: boolean;
}

/** `peek` brings the report up to date; `end` also prints and writes it. */
export type Question = { ask: 'peek' } | { ask: 'end' };

export function writeMail(arena: Arena, mail: Question | Report, state: MailState): void {
  arena.control[Control.MailLength] = arena.mailbox.write(JSON.stringify(mail));
  arena.signal(Control.MailState, state);
}

export function readMail<Mail extends Question | Report>(arena: Arena): Mail {
  return JSON.parse(arena.mailbox.toString('utf8', 0, arena.control[Control.MailLength])) as Mail;
}
