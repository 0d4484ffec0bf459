/** The way by which every layer tells the report of something that was not checked. */
import { SafeMap } from './builtins';

const LONGEST_LIMIT = 2000;
const reported = new SafeMap<string, true>();
let send: (text: string) => void;

export function sendLimitsTo(sink: (text: string) => void): void {
  send = sink;
}

export function noteLimit(text: string): void {
  if (reported.has(text)) return;
  reported.set(text, true);
  send(text.slice(0, LONGEST_LIMIT));
}
