/**
 * Loads the agent's larger bundles from V8's compiled form, which is kept in the cache. Every function is compiled ahead,
 * so that a program's first timers are not upset by the agent compiling itself.
 */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { cachedDataVersionTag } from 'node:v8';
import { Script } from 'node:vm';
import { unitOf } from '../../instrument/unit';
import { Cache } from '../../storage/cache';
import { canSetFlags, withFlags } from '../platform/engine-flags';

function compileWhole(source: string, filename: string): Script {
  return withFlags('--no-lazy', '--lazy', () => new Script(source, { filename }));
}

/** `version` is a hash of the bundle, whose text is one function. */
export function loadCompiled(name: string, version: string): unknown {
  const filename = join(__dirname, name);
  const source = readFileSync(filename, 'latin1');
  const cache = new Cache();
  const unit = unitOf(filename, version, source.length, process.version, cachedDataVersionTag());
  const cachedData = cache.getBytes(unit);
  const isFirst = !cachedData && cache.isUsable && canSetFlags;
  const script = isFirst ? compileWhole(source, filename) : new Script(source, { filename, cachedData });
  if (isFirst) cache.setBytes(unit, script.createCachedData());
  const module = { exports: {} };
  script.runInThisContext()(module, require, filename, __dirname);
  return module.exports;
}
