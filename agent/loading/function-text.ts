/** Makes `fn.toString()` give the text that the program wrote, so that it can be parsed, hashed or run elsewhere. */
import { TEXT_MARKER_PATTERN } from '../../instrument/hooks';
import { apply, isObject } from '../builtins';
import { originals, patch } from '../patch';
import { sourceOf } from '../recording/sites';

const REMEMBERED = 16;
const MARKER_ROOM = 120;

/** The functions whose text was last asked for: a worker is often made from one. */
export const recentTexts: { text: string; file: string }[] = [];

export function patchFunctionText(realm: typeof globalThis): void {
  patch(realm.Function.prototype, 'toString', (toString) => ({
    method(this: unknown): string {
      const running = apply(toString, (isObject(this) && originals.get(this)) || this, []) as string;
      const marker = TEXT_MARKER_PATTERN.exec(running.slice(-MARKER_ROOM));
      const origin = marker && sourceOf(marker[1]);
      if (!origin?.source) return running;
      const text = origin.source.slice(+marker![2], +marker![3]);
      if (recentTexts.unshift({ text, file: origin.file }) > REMEMBERED) recentTexts.pop();
      return text;
    },
  }).method);
}
