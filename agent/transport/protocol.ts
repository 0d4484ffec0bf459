import type { Membership } from '../../settings/membership';
import type { Finding } from '../../vocabulary/findings';
import { parseJson, stringify } from '../platform/builtins';
import { type Arena, Control, type MailState } from './arena';

export interface MonitorData extends Membership {
  arena: SharedArrayBuffer;
  /** A replay needs them too. */
  nodeOptions: string | undefined;
  colour: boolean;
  startedAt: number;
  /** What the program's own thread has analysed and answered so far, for the monitor's thread to catch up on. */
  past: (Int32Array | Question)[];
}

export type Question =
  /** The findings so far. A test that asks takes its own upon itself. */
  | { ask: 'findings'; test: number }
  /** A test, a test file or the whole process has ended. */
  | { ask: 'test'; test: number; command: string[] }
  | { ask: 'file'; file: string; command: string[] }
  | { ask: 'end' };

export interface Answer {
  findings: Finding[];
  /** The text of the findings that fail what has ended. */
  failure?: string;
}

export function writeMail(arena: Arena, mail: Question | Answer, state: MailState): void {
  arena.control[Control.MailLength] = arena.mailbox.write(stringify(mail));
  arena.signal(Control.MailState, state);
}

export function readMail<Mail extends Question | Answer>(arena: Arena): Mail {
  return parseJson(arena.mailbox.toString('utf8', 0, arena.control[Control.MailLength])) as Mail;
}
