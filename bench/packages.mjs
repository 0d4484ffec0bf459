// Work that needs a server, or packages that are fetched for the run.
import { execFileSync } from 'node:child_process';
import { copyFileSync, mkdirSync, mkdtempSync, realpathSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { withHelper } from './helper.mjs';
import { SCRATCH, checked, coldCache, measure, plain, program, row, seconds, sideBySide, times } from './measure.mjs';
import { prune } from './prune.mjs';

const NEST = ['@nestjs/common@11', '@nestjs/core@11', '@nestjs/platform-express@11', 'reflect-metadata@0.2', 'rxjs@7'];

function installNest() {
  const cwd = mkdtempSync(join(SCRATCH, 'nest-'));
  execFileSync('npm', ['install', '--prefix', cwd, '--ignore-scripts', '--no-audit', '--no-fund', ...NEST]);
  copyFileSync(program('nest.cjs'), join(cwd, 'nest.cjs'));
  return cwd;
}

/** A cold start with 50 controllers for each step of `scale`. */
export function growingNest() {
  const cwd = installNest();
  return (withAgent, scale = 1) => {
    const folder = join(cwd, `controllers-${scale}`);
    mkdirSync(folder, { recursive: true });
    for (let i = 0; i < 50 * scale; i++)
      writeFileSync(
        join(folder, `${i}.cjs`),
        `module.exports = class C${i} { hits = 0; check() { return ++this.hits; } };`,
      );
    return measure((withAgent ? checked : plain)('nest.cjs', folder), { cwd, env: coldCache() });
  };
}

export async function nest() {
  const cwd = installNest();
  await measure(checked('nest.cjs'), { cwd });
  const [bare, warm, cold] = await sideBySide([
    () => measure(plain('nest.cjs'), { cwd }),
    () => measure(checked('nest.cjs'), { cwd }),
    () => measure(checked('nest.cjs'), { cwd, env: coldCache() }),
  ]);
  for (const [cache, ours] of Object.entries({ warm, cold }))
    row(`NestJS until it listens, ${cache} cache`, seconds(bare), seconds(ours), times(ours.seconds / bare.seconds));
}

/** The floors of a cold start that would use the second core, or rewrite each function only at its first call. */
export async function foresight() {
  const [whole, pruned] = [installNest(), installNest()];
  const coverage = join(pruned, 'coverage');
  await measure(plain('nest.cjs'), { cwd: pruned, env: { NODE_V8_COVERAGE: coverage } });
  prune(realpathSync(pruned), coverage);
  const ways = {
    'with a helper': await withHelper('nest.cjs', whole),
    'uncalled functions emptied': () => measure(checked('nest.cjs'), { cwd: pruned, env: coldCache() }),
    both: await withHelper('nest.cjs', pruned),
  };
  const [bare, ...results] = await sideBySide([
    () => measure(plain('nest.cjs'), { cwd: whole }),
    ...Object.values(ways),
  ]);
  for (const [i, way] of Object.keys(ways).entries())
    row(`NestJS, cold, ${way}`, seconds(bare), seconds(results[i]), times(results[i].seconds / bare.seconds));
}

export async function stores() {
  if (!process.env.DATABASE_URL) return row('Queries: skipped. Run it under .ci/with-stores', '', '', '');
  const queries = (SLICE_STORES, scale = 1) =>
    measure(checked(program('queries.cjs'), scale), { env: { SLICE_STORES } });
  await queries('all', 0.01);
  let short;
  // Loading the parser of SQL weighs on a short run.
  for (const scale of [1, 4]) {
    const [off, on] = await sideBySide([() => queries('none', scale), () => queries('all', scale)]);
    row(
      `${scale}0,000 queries, with \`stores\` off and on`,
      seconds(off),
      seconds(on),
      times(on.seconds / off.seconds),
    );
    short ??= on;
  }
  const long = await queries('all', 10);
  row(
    '10,000 and 100,000 queries',
    `${Math.round(short.mb)} MB`,
    `${Math.round(long.mb)} MB`,
    times(long.mb / short.mb),
  );
}
