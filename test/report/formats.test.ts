import { readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import Ajv from 'ajv';
import addFormats from 'ajv-formats';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { SETTING_KEYS, loadSettings } from '../../settings/settings';
import { formatHtml } from '../../report/html';
import { mergeReports } from '../../report/merge';
import { asReport, readReport } from '../../report/read';
import { Refusal } from '../../report/refusal';
import { formatSarif } from '../../report/sarif';
import { formatFinding } from '../../report/text';
import { CLI, ROOT, project, readJson, run } from '../support/agent';
import { CHROMIUM, open } from '../support/browser';
import { SEED } from '../support/random';

const STORED = join(ROOT, 'fixtures/formats/report-v1.json');
const report = readReport(STORED);
const HOSTILE = '</script><img src=x onerror="document.title=\'owned\'">\u001b[2J[link](x)';
const hostile = JSON.parse(
  JSON.stringify({ ...report, limits: ['@'] })
    .replaceAll('"@"', '"main"')
    .replace(/"(?:main|limit\[0\]|account\.balance)"/g, () => JSON.stringify(HOSTILE)),
);

test('the first version of the format still opens, whole', () => {
  expect(report).toEqual(JSON.parse(readFileSync(STORED, 'utf8')));
  expect(report.findings.map(({ kind }) => kind).sort()).toEqual(['atomicity', 'deadlock', 'race', 'rule']);
});

test.each([report, hostile])('SARIF is valid, with code flows and fingerprints: %#', (given) => {
  const schema = createRequire(import.meta.url)('@microsoft/jest-sarif/lib/schemas/sarif-2.1.0-rtm.5.json');
  const validate = addFormats(
    new Ajv({ strict: false, unicodeRegExp: false, validateSchema: false, meta: false }),
  ).compile({ ...schema, id: undefined, $schema: undefined });
  const sarif = JSON.parse(formatSarif(given));
  expect(validate(sarif) || validate.errors).toBe(true);
  expect(validate({ ...sarif, runs: [{ ...sarif.runs[0], results: [{}] }] })).toBe(false);
  expect(
    sarif.runs[0].results.map(({ fingerprints, codeFlows }) => [
      fingerprints['sliceAgent/v1'],
      codeFlows[0].threadFlows.length,
    ]),
  ).toEqual(given.findings.map(({ id }) => [id, 2]));
});

test('SARIF doubles braces, and gives every result a baseline state or none', () => {
  const resultsOf = (findings) => JSON.parse(formatSarif({ ...report, findings })).runs[0].results;
  const [one, other] = report.findings;
  expect(resultsOf([{ ...one, target: 'f({0})' }])[0].message.text).toContain('f({{0}})');
  expect(resultsOf([one, other]).map(({ baselineState }) => baselineState)).toEqual([undefined, undefined]);
  expect(resultsOf([one, { ...other, known: true }]).map(({ baselineState }) => baselineState)).toEqual([
    'new',
    'unchanged',
  ]);
});

test("the program's text cannot steer a terminal", () => {
  for (const finding of hostile.findings)
    expect(formatFinding(finding, { colour: false, root: ROOT })).not.toContain('\u001b');
  expect(formatFinding(report.findings[0], { colour: true, root: ROOT })).toContain('\u001b[1;31m');
});

test.runIf(CHROMIUM)('in a browser the page shows code and pictures, filters, and keeps text as text', () => {
  const folder = project({ 'plain.html': formatHtml(report, ROOT), 'hostile.html': formatHtml(hostile, ROOT) });
  const page = open(join(folder, 'plain.html'), '?filter=account.balance');
  expect(page.match(/<article[^>]*>/g).map((tag) => !tag.includes('hidden'))).toEqual(
    report.findings.map(({ kind }) => kind === 'atomicity'),
  );
  for (const part of ['>1 shown<', '<caption>As observed', '<caption>Witness', 'class="step slice-1', 'class="hit"'])
    expect(page).toContain(part);
  const attacked = open(join(folder, 'hostile.html'));
  expect(attacked).toContain('<title>slice-agent: 4 findings</title>');
  expect(attacked).toContain('>4 shown<');
  expect(attacked).not.toMatch(/<img/);
});

test('merge joins findings by id, and report converts', async () => {
  const confirmed = {
    ...report,
    complete: false,
    limits: ['Something was skipped.'],
    findings: [{ ...report.findings[0], evidence: 'confirmed' }],
  };
  const folder = project({ 'other.json': JSON.stringify(confirmed), 'future.json': '{"version": 2}' });
  await run(folder, [CLI, 'merge', STORED, 'other.json', '-o', 'out/all.json']);
  const merged = readJson(folder, 'out/all.json');
  expect(merged).toMatchObject({
    complete: false,
    limits: confirmed.limits,
    stats: { events: 2 * report.stats.events },
  });
  expect(merged.findings).toEqual([
    { ...confirmed.findings[0], count: 2 * report.findings[0].count },
    ...report.findings.slice(1),
  ]);
  await run(folder, [CLI, 'report', 'out/all.json', '-o', 'all.sarif']);
  expect(readJson(folder, 'all.sarif').runs[0].results).toHaveLength(4);
  expect(await run(folder, [CLI, 'merge', 'future.json', '-o', 'out/all.json'])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('version 2'),
  });
  expect(readJson(folder, 'out/all.json')).toEqual(merged);
});

test('a damaged report is shown or clearly refused', () => {
  const paths = (value, path = []) =>
    typeof value === 'object'
      ? [path, ...Object.keys(value).flatMap((key) => paths(value[key], [...path, key]))]
      : [path];
  fc.assert(
    fc.property(
      fc.constantFrom(...paths(report).slice(1)),
      fc.option(fc.jsonValue({ maxDepth: 1 }), { nil: undefined }),
      (path, value) => {
        const damaged = structuredClone(report);
        path.slice(0, -1).reduce((part, key) => part[key], damaged)[path.at(-1)] = value;
        try {
          const read = mergeReports([asReport(JSON.parse(JSON.stringify(damaged)), 'damaged')]);
          expect([
            formatSarif(read),
            formatHtml(read, '/nowhere'),
            ...read.findings.map((finding) => formatFinding(finding, { colour: false, root: '/nowhere' })),
          ]).not.toContain('');
        } catch (error) {
          expect(error).toBeInstanceOf(Refusal);
        }
      },
    ),
    { seed: SEED, numRuns: 1500 },
  );
});

test('the schema and the reader of the configuration agree', () => {
  const schema = JSON.parse(readFileSync(join(ROOT, 'config.schema.json'), 'utf8'));
  const validate = new Ajv().compile(schema);
  const folder = project();
  expect(Object.keys(schema.properties)).toEqual(['$schema', ...SETTING_KEYS]);
  const keys = fc.oneof(fc.constantFrom(...SETTING_KEYS.filter((key) => key !== 'baseline')), fc.string());
  const values = fc.oneof(
    fc.constantFrom('inf', 'a.json', 'a.txt', 0, 16, 300, -1, 1.5, true, null, [], ['src/**'], ['']),
    fc.dictionary(fc.string(), fc.nat()),
  );
  fc.assert(
    fc.property(fc.dictionary(keys, values, { maxKeys: 2 }), (config) => {
      writeFileSync(join(folder, 'slice-agent.config.json'), JSON.stringify(config));
      if (validate(config)) expect(loadSettings(folder, {}).root).toBe(folder);
      else expect(() => loadSettings(folder, {})).toThrow(Refusal);
    }),
    { seed: SEED, numRuns: 500 },
  );
});
