/** Bad input, explained in one line. It ends a command with exit code 2. */
export class Refusal extends Error {}

export const REFUSED = 2;

// eslint-disable-next-line no-control-regex -- these are the characters that a terminal would act on
const UNPRINTABLE = /[\u0000-\u0008\u000a-\u001f\u007f-\u009f\u200e\u200f\u2028-\u202e\u2066-\u2069]/g;

/** Text from the user's program, made harmless to a terminal. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

export function quote(value: unknown): string {
  const text = JSON.stringify(value) ?? String(value);
  return text.length > 60 ? `${text.slice(0, 59)}…` : text;
}

/** The encoding that a file's first bytes show. Our formats all begin with an ASCII character. */
export function encodingOf(bytes: Uint8Array): 'utf-8' | 'utf-16le' | 'utf-16be' {
  if ((bytes[0] === 0xff && bytes[1] === 0xfe) || (bytes[0] > 0 && bytes[1] === 0)) return 'utf-16le';
  return (bytes[0] === 0xfe && bytes[1] === 0xff) || (bytes[0] === 0 && bytes[1] > 0) ? 'utf-16be' : 'utf-8';
}

/** Strings are matched only so that what is inside them is passed over. */
const STRING_OR_SLIP = /"(?:[^"\\\n]+(?![^"\\\n])|\\.)*"|(\/[/*])|(,)(?=\s*[\]}])/g;
const LONGEST_SEARCHED = 1 << 20;

/** The engine's message gives no line, and does not name the two usual slips. */
function faultIn(text: string, message: string): string {
  const lineAt = (index: number): number => text.slice(0, index).split('\n').length;
  const position = /position (\d+)/.exec(message)?.[1];
  for (const { index, 1: comment, 2: comma } of text.slice(0, LONGEST_SEARCHED).matchAll(STRING_OR_SLIP)) {
    if (position !== undefined && index > Number(position)) break;
    if (comment) return `line ${lineAt(index)} has a comment, which JSON does not allow`;
    if (comma) return `line ${lineAt(index)} has a comma after the last item, which JSON does not allow`;
  }
  return position === undefined ? message : `line ${lineAt(Number(position))}: ${message}`;
}

export function parseJsonText(bytes: Uint8Array, name: string): unknown {
  let text: string;
  try {
    text = new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes);
  } catch {
    throw new Refusal(`${name} is not UTF-8 or UTF-16 text`);
  }
  try {
    return JSON.parse(text);
  } catch (error) {
    throw new Refusal(`${name} is not valid JSON: ${faultIn(text, (error as Error).message)}`);
  }
}
