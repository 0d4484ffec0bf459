/** Some releases have a `registerHooks` that breaks programs. The answer is found once for each, by trying it in a child. */
import { spawnSync } from 'node:child_process';
import Module from 'node:module';
import { join } from 'node:path';
import { getEnvironmentData, setEnvironmentData } from 'node:worker_threads';
import { unitOf } from '../../instrument/unit';
import { Cache } from '../../storage/cache';
import { bareEnvironment } from '../platform/launch';
import { whileMuted } from '../platform/muting';

const ANSWER = 'slice-agent:hooks-work';
const PATIENCE_MS = 20_000;

function probe(): boolean {
  const cache = new Cache();
  const unit = unitOf(ANSWER, process.version, process.execPath);
  const known = cache.recall(unit);
  if (known === 'true' || known === 'false') return known === 'true';
  const { stdout, error, signal } = spawnSync(process.execPath, [join(__dirname, 'hooks-probe.js')], {
    env: bareEnvironment(),
    encoding: 'utf8',
    timeout: PATIENCE_MS,
  });
  if (error || signal) return false;
  cache.keep(unit, String(stdout === 'ok\n'));
  return stdout === 'ok\n';
}

export function canHookInThisThread(): boolean {
  if (typeof Module.registerHooks !== 'function') return false;
  let works = getEnvironmentData(ANSWER) as boolean | undefined;
  try {
    works ??= whileMuted(probe);
  } catch {
    // Where Node's permissions forbid a child, they are likely to forbid a loader thread too.
    works = true;
  }
  setEnvironmentData(ANSWER, works);
  return works;
}
