import { readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { deflateSync, inflateSync } from 'node:zlib';
import { expect, test, vi } from 'vitest';
import { readRecording } from '../../storage/recording-file';
import { Progress } from '../../cli/terminal';
import { InputError } from '../../monitor';
import { Analysis } from '../../monitor/recording/analysis';
import { validateChunk } from '../../monitor/recording/validate';
import { CLI, ROOT, project, run, runAgent, start } from '../support/agent';
import { fixturesIn } from '../support/fixtures';
import { SEED } from '../support/random';

const [RACY, CLEAN] = ['behind-a-lock.race.std', 'under-a-lock.clean.std'].map((name) =>
  readFileSync(join(ROOT, 'fixtures/traces', name), 'utf8'),
);
const folder = project({
  racy: RACY,
  clean: CLEAN,
  utf16: Buffer.from(`\uFEFF${RACY}`, 'utf16le'),
  bad: `${CLEAN}T1|rel(l)|7\n`,
  swapped: RACY.split('\n').slice(3, 5).concat(RACY.split('\n').slice(0, 3), 'T2|r(limit)|6').join('\n'),
  tangled: 'A|begin|1\nB|begin|2\nA|r(x)|3\nB|r(x)|4\nA|w(x)|5\nB|w(x)|6\nA|end|7\nB|end|8\n',
});
const cli = (...args) => run(folder, [CLI, ...args]);

test('--json gives one report a line', async () => {
  const { stdout, code } = await cli('check', 'racy', 'clean', 'utf16', '--json');
  const [racy, clean, utf16] = stdout
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));
  expect(code).toBe(66);
  expect(racy).toMatchObject({
    file: 'racy',
    version: 1,
    complete: true,
    findings: [{ kind: 'race', k: 1, target: 'limit', witness: { cuts: { T1: [0, 1], T2: [2, 3] } } }],
  });
  expect(racy.findings[0].accesses).toMatchObject([
    { op: 'write', thread: 'T1', event: 0, site: '1' },
    { op: 'read', thread: 'T2', event: 5, site: '6' },
  ]);
  expect([clean.findings, utf16.findings]).toEqual([[], racy.findings]);
});

test('U+FEFF within a name is kept, also as the first character of a piece', async () => {
  const start = 'A|w(ab)|1\nB|w(a';
  const text = `${start.padStart(2 ** 16, '\n')}\uFEFFb)|2\n`;
  expect(await run(project({ text }), [CLI, 'check', 'text'])).toMatchObject({ code: 0 });
});

test.each([
  [['check', 'clean'], 0, 'nothing found in 6 events'],
  [['check', 'racy', '-k', '0'], 0, 'nothing found'],
  [['check', 'racy', '-k', 'inf', '--engine', 'frontier'], 66, 'Data race on limit'],
  [['check', 'racy', '--spec', 'T2:acq(l) .* T1:acq(l)', '--by', 'swaps', '-k', 'inf'], 0, 'nothing found'],
  [['check', 'racy', '--spec', 'T2:acq(l) .* T1:acq(l)', '--post'], 66, 'Broken rule'],
  [['check', 'tangled', '--spec', 'serial'], 0, 'That settles nothing'],
  [['check', 'clean', '--spec', 'serial'], 0, 'serializable'],
  [['height', 'racy', 'swapped'], 0, /^1\n$/],
  [['height', 'racy', 'clean'], 0, /^inf\n$/],
  [['check', '--help'], 0, '--spec SPEC'],
])('%j', async (args, code, text) => {
  const result = await cli(...args);
  expect(result).toMatchObject({ code, stderr: '' });
  expect(result.stdout).toMatch(text);
});

test.each([
  [['check', 'bad'], 'bad, line 7: T1 releases l, which it does not hold'],
  [['check', 'missing'], 'cannot read missing: there is no such file'],
  [['check', 'racy', '-k', '-1'], '-k must be a whole number or "inf"'],
  [['check', 'racy', '--engin', 'stream'], 'did you mean --engine?'],
  [['check', 'racy', '--spec', 'rcae'], 'did you mean "race"?'],
  [['check', 'racy', '--spec', 'w(x) ('], 'column 7'],
  [['check', 'racy', '--spec', 'data-race'], 'did you mean "race"?'],
  [['chekc'], 'did you mean "check"?'],
])('%j is refused in one line', async (args, message) => {
  const { code, stderr } = await cli(...args);
  expect([code, stderr.trimEnd().split('\n')]).toEqual([2, [expect.stringContaining(message)]]);
});

test('standard input is read, as often as the engine needs', async () => {
  const { child, ended } = start(folder, [CLI, 'check', '-', '--engine', 'stream']);
  child.stdin.end(RACY);
  expect((await ended).code).toBe(66);
});

test('progress shows on a terminal only, and only for long work', () => {
  vi.useFakeTimers({ toFake: ['performance'] });
  const written = [];
  const [terminal, pipe] = [true, false].map(
    (isTTY) => new Progress({ isTTY, columns: 80, write: (text) => written.push(text) }),
  );
  terminal.show(() => 'early');
  vi.advanceTimersByTime(1000);
  for (const progress of [terminal, pipe]) progress.show(() => 'late');
  vi.useRealTimers();
  expect(written).toEqual(['\r\u001b[Klate']);
});

const fixtures = [...fixturesIn('workers'), ...fixturesIn('tasks')];
async function record(name, env = {}) {
  const fixture = fixtures.find((other) => other.name.startsWith(name));
  const cwd = fixture.lay();
  const { report } = await runAgent(cwd, fixture.app, { SLICE_TRACE: 'run.trace', ...env });
  const checked = async (...args) =>
    JSON.parse((await run(cwd, [CLI, 'check', 'run.trace', '--json', ...args])).stdout);
  return { report, checked, file: join(cwd, 'run.trace') };
}

test.each(['setting-behind', 'lost-deposit', 'opposite-orders.', 'send-after-close'])(
  'a recording of %s gives the live findings',
  async (name) => {
    const { report, checked } = await record(name);
    expect(report.findings).not.toEqual([]);
    expect(await checked()).toMatchObject({
      complete: true,
      findings: report.findings.map(({ id, accesses }) => ({ id, accesses })),
    });
  },
);

test('a recording gives more at a higher k, and is read up to a cut', async () => {
  const { report, checked, file } = await record('setting-behind', { SLICE_K: '0' });
  expect([report.findings.length, (await checked('-k', '1')).findings.length]).toEqual([0, 1]);
  writeFileSync(file, readFileSync(file).subarray(0, -5));
  expect(await checked()).toMatchObject({
    complete: false,
    limits: [expect.stringContaining('cut off')],
    findings: [{ kind: 'race' }],
  });
});

test('the first version of the format still opens', async () => {
  const { stdout } = await run(ROOT, [CLI, 'check', 'fixtures/formats/recording-v1.trace', '--json']);
  expect(
    JSON.parse(stdout)
      .findings.map(({ kind }) => kind)
      .sort(),
  ).toEqual(['atomicity', 'race', 'rule']);
});

test('a damaged recording gives a result or a clear refusal', () => {
  const whole = readFileSync(join(ROOT, 'fixtures/formats/recording-v1.trace'));
  const frames = [];
  for (let at = 12; at < whole.length; at += 8 + whole.readInt32LE(at + 4))
    frames.push([whole.readInt32LE(at), inflateSync(whole.subarray(at + 8, at + 8 + whole.readInt32LE(at + 4)))]);
  const damage = fc.array(
    fc.tuple(fc.nat(frames.length - 1), fc.nat(), fc.oneof(fc.integer({ min: -3, max: 40 }), fc.integer())),
    { minLength: 1, maxLength: 6 },
  );
  fc.assert(
    fc.property(damage, (changes) => {
      // The damage is done under the checksums, which would otherwise catch all of it.
      const file = Buffer.concat([
        whole.subarray(0, 12),
        ...frames.flatMap(([thread, original], i) => {
          const bytes = Buffer.from(original);
          for (const [frame, at, value] of changes)
            if (frame === i && bytes.length >= 4)
              bytes.writeInt32LE(value, bytes.length - 4 - 4 * (at % Math.min(200, bytes.length >> 2)));
          const packed = deflateSync(bytes);
          return [Buffer.from(new Int32Array([thread, packed.length]).buffer), packed];
        }),
      ]);
      const analysis = new Analysis({ k: 2, memoryMb: 16, root: '/' });
      let at = 0;
      try {
        readRecording((length) => file.subarray(at, (at += length)), {
          begin() {},
          take(thread, words) {
            validateChunk(thread, words);
            analysis.merger.feed(thread, words);
            analysis.merger.advance();
          },
        });
        analysis.settle(true);
      } catch (error) {
        expect(error).toBeInstanceOf(InputError);
      }
    }),
    { seed: SEED, numRuns: 1500 },
  );
});

test('a long trace has the same report with no folder for temporary files, and leaves nothing in one', async () => {
  const here = project({ long: `${'T3|w(own)|9\n'.repeat(100_000)}${RACY}`, 'tmp/other': '' });
  const check = (name) => run(here, [CLI, 'check', '--json', 'long'], { TMPDIR: join(here, name) });
  const [usual, without] = await Promise.all(['tmp', 'missing'].map(check));
  expect(JSON.parse(usual.stdout)).toMatchObject({
    complete: true,
    findings: [{ target: 'limit', accesses: [{ event: 100_000 }, { event: 100_005 }] }],
  });
  expect([without, readdirSync(join(here, 'tmp'))]).toEqual([usual, ['other']]);
});
