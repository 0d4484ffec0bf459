// What is found, as opposed to how fast.
import { readFileSync, readdirSync } from 'node:fs';
import { basename, join } from 'node:path';
import { CLI, ROOT, SCRATCH, heading, measure, plain, row } from './measure.mjs';

/** BENCH_TRACES names a folder of traces in RAPID's format. */
export async function traces() {
  const folder = process.env.BENCH_TRACES;
  if (!folder) return console.log('\nSet BENCH_TRACES to a folder of .std files for the table of racy events.');
  const bounds = ['0', '1', '2', '4', 'inf'];
  const totals = bounds.map(() => 0);
  heading('Trace', ...bounds.map((k) => `k = ${k}`));
  for (const name of readdirSync(folder).filter((file) => file.endsWith('.std'))) {
    const cells = [];
    for (const [i, k] of bounds.entries()) {
      const { stdout, seconds } = await measure(plain(CLI, 'check', '--all', '--json', '-k', k, join(folder, name)), {
        mayFail: true,
      });
      cells.push(JSON.parse(stdout).findings.length);
      totals[i] += seconds;
    }
    row(basename(name, '.std'), ...cells);
  }
  return row('time for all', ...totals.map((seconds) => `${seconds.toFixed(1)} s`));
}

const RUNS = 12;
const REPEATS = 20;

export async function steering() {
  const buggy = ['workers', 'tasks']
    .flatMap((kind) => readdirSync(join(ROOT, 'fixtures', kind)).map((name) => join('fixtures', kind, name)))
    .filter((name) => /\.(?:race|atomicity|deadlock|stress)\./.test(name));
  const out = join(SCRATCH, 'stress');
  const stress = async (fixture, ...options) => {
    await measure(
      plain(
        CLI,
        'stress',
        '--runs',
        String(RUNS),
        '--jobs',
        '1',
        '--bail',
        '--timeout',
        '4s',
        '--out',
        out,
        ...options,
        '--',
        process.execPath,
        fixture,
      ),
      { mayFail: true },
    );
    const {
      runs,
      failures: [failure],
    } = JSON.parse(readFileSync(join(out, 'report.json'), 'utf8'));
    return failure && { runs, id: failure.id };
  };
  const fails = async (command) => (await measure(command, { mayFail: true })).code !== 0;
  const count = async (times, attempt) =>
    times === 0 ? 0 : Number(await attempt()) + (await count(times - 1, attempt));
  heading(
    'Fixture',
    `Plain reruns that fail, of ${RUNS}`,
    'Run that fails, random delays',
    'Run that fails, stress',
    `Repeats that fail, of ${REPEATS}`,
  );
  for (const fixture of buggy) {
    const reruns = await count(RUNS, () => fails(plain(fixture)));
    const [delayed, steered] = [await stress(fixture, '--only-delays'), await stress(fixture)];
    const repeats =
      steered &&
      (await count(REPEATS, () =>
        fails(plain(CLI, 'replay', join(out, 'report.json'), '--failure', steered.id, '--', process.execPath, fixture)),
      ));
    row(basename(fixture), reruns, delayed?.runs ?? 'none', steered?.runs ?? 'none', repeats ?? '');
  }
}
