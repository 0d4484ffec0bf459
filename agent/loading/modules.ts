import { fileURLToPath } from 'node:url';
import { instrumenter } from './instrumenter';

export const DATA_URL = '[data URL]';

export interface Loaded {
  format?: string | null;
  source?: string | ArrayBuffer | NodeJS.TypedArray | null;
}

/** Instruments what a `load` hook got back, if it is an ES module. CommonJS goes through `require` unless a hook gave its source. */
export function instrumentLoaded<Result extends Loaded>(url: string, loaded: Result, takesCommonJs: boolean): Result {
  const isModule = loaded.format?.startsWith('module');
  // Imported CommonJS with types is run by the module loader itself.
  const isWanted =
    isModule || loaded.format === 'commonjs-typescript' || (takesCommonJs && loaded.format === 'commonjs');
  if (!isWanted || loaded.source == null || !/^(?:file|data):/.test(url)) return loaded;
  const code = typeof loaded.source === 'string' ? loaded.source : new TextDecoder().decode(loaded.source);
  const filename = url.startsWith('file:') ? fileURLToPath(url) : DATA_URL;
  return { ...loaded, source: instrumenter.instrument({ code, filename, format: isModule ? 'module' : 'commonjs' }) };
}
