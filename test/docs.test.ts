import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { SETTING_KEYS, loadSettings } from '../settings/settings';
import { ROOT, project, run, runAgent } from './support/agent';

const pages = [
  'README.md',
  'CONTRIBUTING.md',
  ...readdirSync(join(ROOT, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];
const textOf = (page) => readFileSync(join(ROOT, page), 'utf8');
// A snippet's fence says what it does: "js passes", "js finds nothing" or "js finds" and a kind.
const snippets = pages.flatMap((page) =>
  [...textOf(page).matchAll(/```js(?!on)(.*)\n([^]*?)```/g)].map(([, verdict, code]) => [page, verdict.trim(), code]),
);

test.each(snippets)('a snippet in %s %s', async (_, verdict, code) => {
  const folder = project({ 'app.js': code });
  if (verdict === 'passes') {
    expect(
      await run(folder, [
        ...(code.includes('node:test') ? ['--require', 'slice-agent/node-test', '--test'] : []),
        'app.js',
      ]),
    ).toMatchObject({ code: 0, stderr: '' });
    return;
  }
  const { report } = await runAgent(folder, 'app.js');
  expect(`finds ${report.findings.map(({ kind }) => kind).join() || 'nothing'}`).toBe(verdict);
});

test('the settings page has every key, and its example loads', () => {
  const page = textOf('docs/settings.md');
  for (const key of SETTING_KEYS) expect(page).toContain(`| \`${key}\` |`);
  expect(
    loadSettings(project({ 'slice-agent.config.json': /```json\n([^]*?)```/.exec(page)[1] }), {}).exclude,
  ).toHaveLength(2);
});

test.each(pages)('the links of %s lead somewhere', (page) => {
  for (const [, file, anchor] of textOf(page).matchAll(/\]\(([\w./-]+)(?:#([\w-]+))?\)/g)) {
    const target = join(dirname(page), file);
    expect(existsSync(join(ROOT, target)), target).toBe(true);
    if (anchor)
      expect(
        textOf(target)
          .match(/(?<=^#+ ).*/gm)
          .map((heading) => heading.toLowerCase().replaceAll('`', '').replaceAll(' ', '-')),
      ).toContain(anchor);
  }
});

test.each(pages)('the source files that %s names exist', (page) => {
  const named = textOf(page).match(
    /(?<=`)(?:vocabulary|instrument|monitor|report|settings|storage|agent|cli|test)\/[\w./-]*(?=`)/g,
  );
  expect((named ?? []).filter((path) => !existsSync(join(ROOT, path)) && !path.startsWith('test/'))).toEqual([]);
});
