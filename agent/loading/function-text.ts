/** Makes `fn.toString()` give the text that the program wrote, so that it can be parsed, hashed or run elsewhere. */
import { TEXT_MARKER_PATTERN } from '../../instrument/hooks';
import { apply, isObject, uncurry } from '../platform/builtins';
import { originals, patch } from '../platform/patch';
import { sourceOf } from '../recorder/sites';

const REMEMBERED = 16;

/** The functions whose text was last asked for: a worker is often made from one. */
export const recentTexts: { text: string; file: string }[] = [];

const exec = uncurry(RegExp.prototype.exec);

function outermostMarker(running: string): RegExpExecArray | null {
  let widest: RegExpExecArray | null = null;
  for (let found = exec(TEXT_MARKER_PATTERN, running); found; found = exec(TEXT_MARKER_PATTERN, running)) {
    if (!widest || +found[3] - +found[2] > +widest[3] - +widest[2]) widest = found;
  }
  return widest;
}

export function patchFunctionText(realm: typeof globalThis): void {
  patch(
    realm.Function.prototype,
    'toString',
    (toString) =>
      ({
        method(this: unknown): string {
          const running = apply(toString, (isObject(this) && originals.get(this)) || this, []) as string;
          const marker = outermostMarker(running);
          const origin = marker && sourceOf(marker[1]);
          if (!origin?.source) return running;
          const text = origin.source.slice(+marker![2], +marker![3]);
          if (recentTexts.unshift({ text, file: origin.file }) > REMEMBERED) recentTexts.pop();
          return text;
        },
      }).method,
  );
}
