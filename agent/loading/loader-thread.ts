/** The hooks that `module.register` runs on a thread of its own, where Node has no `registerHooks`. */
import type { LoadHook } from 'node:module';
import { limitStatement } from '../../instrument/hooks';
import type { Settings } from '../settings';
import { instrumenter, setUpInstrumenter } from './instrumenter';
import { instrumentLoaded } from './modules';

const limits: string[] = [];

export function initialize({ settings, exempt }: { settings: Settings; exempt?: RegExp }): void {
  setUpInstrumenter(settings, (text) => limits.push(text));
  if (exempt) instrumenter.isExempt = (filename) => exempt.test(filename);
}

export const load: LoadHook = async (url, context, nextLoad) => {
  const loaded = instrumentLoaded(url, await nextLoad(url, context), true);
  return limits.length === 0 ? loaded : { ...loaded, source: `${loaded.source}${limitStatement(limits.splice(0))}` };
};
