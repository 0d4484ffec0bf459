import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { whileMuted } from '../platform/muting';
import type { ModuleSource } from '../platform/translators';
import { type Source, instrumenter } from './instrumenter';
import { noteProgramsUse } from './runner-helpers';

export interface Loaded {
  format?: string | null;
  source?: ModuleSource;
}

/** Instruments what a `load` hook got back, if it is an ES module. CommonJS goes through `require` unless a hook gave its source. */
export function instrumentLoaded<Result extends Loaded>(
  url: string,
  loaded: Result,
  takesCommonJs: boolean,
  offer?: Source['offer'],
): Result {
  if (loaded.format === 'commonjs' && url.startsWith('file:')) noteProgramsUse(fileURLToPath(url));
  const isModule = loaded.format?.startsWith('module');
  // Imported CommonJS with types is run by the module loader itself.
  const isWanted =
    isModule || loaded.format === 'commonjs-typescript' || (takesCommonJs && loaded.format === 'commonjs');
  if (!isWanted || loaded.source == null || !/^(?:file|data):/.test(url)) return loaded;
  const code = typeof loaded.source === 'string' ? loaded.source : new TextDecoder().decode(loaded.source);
  const filename = url.startsWith('file:') ? fileURLToPath(url) : '[data URL]';
  return {
    ...loaded,
    source: instrumenter.instrument({ code, filename, format: isModule ? 'module' : 'commonjs', offer }),
  };
}

function readSource(url: string): ModuleSource {
  try {
    return whileMuted(() => readFileSync(new URL(url)));
  } catch {
    // Node tries too, and says what is wrong.
    return undefined;
  }
}

/** CommonJS that a hook gave the source of has a `require` of its own, which reads and runs files without `_compile`. */
export function instrumentTranslated(
  url: string,
  format: string,
  given: ModuleSource,
  offer: Source['offer'],
): ModuleSource {
  const source = given ?? (format === 'require-commonjs' ? readSource(url) : given);
  return instrumentLoaded(url, { format: format.replace('require-', ''), source }, true, offer).source;
}
