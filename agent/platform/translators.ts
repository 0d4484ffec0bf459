/**
 * The last step of Node's loader of ES modules. A translator turns the source of one format into a module, after every
 * hook of the program's own.
 */
import { apply } from './builtins';
import { requireInternal } from './internal-modules';
import type { AnyFunction } from './patch';

export type ModuleSource = string | ArrayBuffer | NodeJS.TypedArray | null | undefined;
export type Rewrite = (url: string, format: string, source: ModuleSource) => ModuleSource;

/** The others take no JavaScript, or hand it to `require`. */
const COMMON_JS = /^(?:require-)?commonjs(?:-typescript)?$/;
const MODULE = /^module(?:-typescript)?$/;
const KNOWN_ARGUMENTS = /^[^(]*\(url, (?:source, isMain|(translateContext), parentURL)\)/;

/** One translator may call another. */
let isTranslating = false;

function wrapped(translate: AnyFunction, format: string, takesContext: boolean, rewrite: Rewrite): AnyFunction {
  const isCommonJs = COMMON_JS.test(format);
  return function (url: string, given: ModuleSource & { source: ModuleSource }, last: unknown) {
    const original = takesContext ? given.source : given;
    const source = isTranslating ? original : rewrite(url, format, original);
    if (source === original) return apply(translate, this, [url, given, last]);
    const changed = takesContext ? { __proto__: null, ...(given as object), source } : source;
    isTranslating = true;
    try {
      // Node finds the names that CommonJS exports by the look of its text, and keeps the first answer.
      if (isCommonJs) apply(translate, this, [url, given, last]);
      return apply(translate, this, [url, changed, last]);
    } finally {
      isTranslating = false;
    }
  };
}

/** Returns whether it could be done. */
export function interceptTranslators(formats: 'all' | 'commonjs', rewrite: Rewrite): boolean {
  const translators = requireInternal<{ translators?: Map<string, AnyFunction> }>(
    'internal/modules/esm/translators',
  )?.translators;
  const known = KNOWN_ARGUMENTS.exec(`${translators?.get('module')}`);
  if (!translators || !known) return false;
  for (const [format, translate] of translators) {
    if (COMMON_JS.test(format) || (formats === 'all' && MODULE.test(format)))
      translators.set(format, wrapped(translate, format, known[1] !== undefined, rewrite));
  }
  return true;
}
