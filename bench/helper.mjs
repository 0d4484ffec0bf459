// For a floor: a second process that knows every file that a cold start will need, and rewrites them from the last one back.
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { AGENT, ROOT, SCRATCH, checked, coldCache, measure, plain, program } from './measure.mjs';

const PLUGIN = join(AGENT, 'dist/transform.js');
/** Less inlining makes the rewrite quicker. Only a process of its own can safely ask for that. */
const FLAGS = ['--min-semi-space-size=16', '--interrupt-budget=500000', '--max-inlined-bytecode-size-cumulative=200'];

/** Runs `entry` once to learn its files, and returns a function that measures a cold start with the helper beside it. */
export async function withHelper(entry, cwd) {
  const paths = { PLUGIN, REQUESTS: join(cwd, 'requests.json'), CACHE_MODULE: join(SCRATCH, 'cache.cjs') };
  buildSync({
    entryPoints: [join(ROOT, 'storage/cache.ts')],
    outfile: paths.CACHE_MODULE,
    bundle: true,
    platform: 'node',
  });
  const listing = plain('--require', program('list-requests.cjs'), '--require', AGENT, entry);
  await measure(listing, { cwd, env: { ...paths, ...coldCache() } });
  return async () => {
    const env = coldCache();
    const [result] = await Promise.all([
      measure(checked(entry), { cwd, env }),
      measure(plain(...FLAGS, program('fill-cache.cjs')), { env: { ...paths, ...env } }),
    ]);
    return result;
  };
}
