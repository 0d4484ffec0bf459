/** The hooks that `module.register` runs on a thread of its own, where Node has no `registerHooks`. */
import { readFileSync } from 'node:fs';
import type { LoadHook } from 'node:module';
import { limitStatement } from '../../instrument/hooks';
import type { Settings } from '../../settings/settings';
import type { DriverFiles } from '../../vocabulary/stores';
import { instrumenter, setUpInstrumenter } from './instrumenter';
import { instrumentLoaded } from './modules';

const limits: string[] = [];
/** A hook cannot be taken back, so this one may be in the chain several times. Only the outermost acts. */
const loading = new Set<string>();

/** Holds 1 once the program's own thread has taken over. */
let retired: Int32Array;

export function initialize(data: {
  settings: Settings;
  exempt?: RegExp;
  drivers?: DriverFiles;
  retired: Int32Array;
}): void {
  const { settings, exempt } = data;
  retired = data.retired;
  setUpInstrumenter(settings, (text) => limits.push(text));
  instrumenter.drivers = data.drivers;
  if (exempt) instrumenter.isExempt = (filename) => exempt.test(filename);
}

export const load: LoadHook = async (url, context, nextLoad) => {
  if (retired[0] !== 0) {
    const loaded = await nextLoad(url, context);
    // Hooks on the program's thread refuse CommonJS that comes without its source.
    const lacksSource = loaded.format === 'commonjs' && !loaded.source && url.startsWith('file:');
    return lacksSource ? { ...loaded, source: readFileSync(new URL(url)) } : loaded;
  }
  if (loading.has(url)) return nextLoad(url, context);
  loading.add(url);
  const loaded = instrumentLoaded(
    url,
    await Promise.resolve(nextLoad(url, context)).finally(() => loading.delete(url)),
    true,
  );
  return limits.length === 0 ? loaded : { ...loaded, source: `${loaded.source}${limitStatement(limits.splice(0))}` };
};
