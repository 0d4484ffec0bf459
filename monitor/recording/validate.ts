import { InputError } from '../../vocabulary/input-error';
import { TAG_MASK, Tag, readNote, sizeOf } from '../../vocabulary/records';
import { type Command, EFFECTS, type Query, STORES, type Touch } from '../../vocabulary/stores';

const MOST_THREADS = 1 << 16;
const MOST_SITES = 1 << 25;

function isThread(id: number): boolean {
  return id >= 0 && id < MOST_THREADS;
}

function isText(value: unknown): boolean {
  return typeof value === 'string';
}

function isSoundRequest(request: Command | Query): boolean {
  const isTouch = ({ effect, name, items = [], fields = [] }: Touch): boolean =>
    EFFECTS.includes(effect) && isText(name) && Array.isArray(items) && fields.every(isText);
  if (!STORES.includes(request.store)) return false;
  return 'touches' in request
    ? isText(request.verb) && request.touches.every(isTouch)
    : Array.isArray(request.values) && isText(request.isolation ?? '');
}

function isSoundNote(words: Int32Array, at: number): boolean {
  const note = readNote(words, at);
  if (note.note === 'site') {
    const { file, name, text, unit, line, column, flags, value, control } = note.site;
    const isShaped =
      [file, name, text, unit, note.site.label ?? ''].every((field) => typeof field === 'string') &&
      [line, column, flags].every(Number.isInteger) &&
      [value, control].every(Array.isArray);
    return isShaped && note.site.caller === undefined && note.id > 0 && note.id < MOST_SITES;
  }
  if (note.note === 'call' || note.note === 'call request')
    return note.request === undefined ? note.note === 'call' : isSoundRequest(note.request);
  if (note.note === 'reply')
    return (note.reply.names ?? []).every(isText) && (note.reply.rows ?? []).every(Array.isArray);
  if (note.note === 'mark' || note.note === 'test') return typeof note.name === 'string';
  if (note.note === 'stack') return note.id > 0 && note.id < MOST_SITES;
  return (
    !['limit', 'request', 'rule', 'statement'].includes(note.note) ||
    typeof (note as { text: unknown }).text === 'string'
  );
}

function isSound(words: Int32Array, at: number): boolean {
  const tag = words[at] & TAG_MASK;
  if (tag === Tag.Note) return isSoundNote(words, at);
  if (tag === Tag.Receive || tag === Tag.Join) return isThread(words[at + 1]);
  if (tag === Tag.Read || tag === Tag.Write)
    return (
      words[at + 2] >= 0 &&
      words[at + 3] >= 0 &&
      words[at + 4] > words[at + 3] &&
      words[at + 2] + words[at + 4] * 2 ** (words[at + 1] & 3) < 2 ** 31
    );
  return tag < Tag.Load || tag > Tag.Notify || (words[at + 2] >= 0 && words[at + 2] < 2 ** 31 - 8);
}

/** Refuses records from a file that the merger, which trusts a live ring, could not safely take. */
export function validateChunk(thread: number, words: Int32Array): void {
  if (!isThread(thread)) throw new InputError(`the recording names thread ${thread}`);
  for (let at = 0; at < words.length; at += sizeOf(words, at)) {
    let isGood = sizeOf(words, at) > 0 && at + sizeOf(words, at) <= words.length;
    try {
      isGood &&= isSound(words, at);
    } catch {
      isGood = false;
    }
    if (!isGood) throw new InputError(`the recording has a damaged record in thread ${thread}`);
  }
}
