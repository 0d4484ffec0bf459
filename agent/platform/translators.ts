/**
 * The last step of Node's loader of ES modules, for releases that have no sound hook for it in this thread. A translator
 * turns the source of one format into a module, after every hook of the program's own.
 */
import Module from 'node:module';
import { apply } from './builtins';
import { variableAround } from './inspector';
import type { AnyFunction } from './patch';

export type ModuleSource = string | ArrayBuffer | NodeJS.TypedArray | null | undefined;

/** The others take no JavaScript, or hand it to `require`. */
const FORMATS = /^(?:module|(?:require-)?commonjs)(?:-typescript)?$/;
/** Later releases take other arguments, and have a sound `registerHooks`. */
const KNOWN_ARGUMENTS = /^[^(]*\(url, source, isMain\)/;

function findTranslators(): Map<string, AnyFunction> | undefined {
  try {
    const requireInternal = variableAround(Module.createRequire, 'require') as AnyFunction;
    const { translators } = requireInternal('internal/modules/esm/translators');
    return KNOWN_ARGUMENTS.test(`${translators.get('module')}`) ? translators : undefined;
  } catch {
    // Node may have been built without an inspector, or its permissions may forbid one.
    return undefined;
  }
}

/** Returns whether it could be done. */
export function interceptTranslators(
  rewrite: (url: string, format: string, source: ModuleSource) => ModuleSource,
): boolean {
  const translators = findTranslators();
  for (const [format, translate] of translators ?? []) {
    if (!FORMATS.test(format)) continue;
    translators!.set(format, function (url: string, source: ModuleSource, isMain: unknown) {
      return apply(translate, this, [url, rewrite(url, format, source), isMain]);
    });
  }
  return translators !== undefined;
}
