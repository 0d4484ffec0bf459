import { ESLint } from 'eslint';
import { expect, test } from 'vitest';
import { ROOT } from './support/agent';

const eslint = new ESLint({ cwd: ROOT });

test.each([
  ['an import up the layers', 'agent/recorder/new.ts', '../observers/hooks', 'imports/layers'],
  ['the same with an extension', 'agent/recorder/new.ts', '../observers/hooks.js', 'imports/layers'],
  ["a command's import of the agent", 'cli/new.ts', '../agent/transport/ring', 'imports/layers'],
  ["the agent's import of the monitor's insides", 'agent/transport/new.ts', '../../monitor/run', 'imports/layers'],
  ['a file in no layer', 'agent/new.ts', './platform/patch', 'imports/layers'],
  ['a circle of types', 'monitor/threads/thread.ts', './episodes', 'imports/no-circle'],
  ['a longer circle', 'agent/recorder/sites.ts', './ordering', 'imports/no-circle'],
])('ESLint refuses %s', async (_, filePath, specifier, rule) => {
  const [{ messages }] = await eslint.lintText(`export type { Some } from '${specifier}';`, { filePath });
  expect(messages.map(({ ruleId }) => ruleId)).toEqual([rule]);
});

test('ESLint refuses a require up the layers', async () => {
  const [{ messages }] = await eslint.lintText("require('../loading/loader');", { filePath: 'agent/recorder/new.ts' });
  expect(messages.map(({ ruleId }) => ruleId)).toEqual(['imports/layers']);
});

test('ESLint allows an import down the layers', async () => {
  const code = "export { ring } from '../transport/ring';";
  expect((await eslint.lintText(code, { filePath: 'agent/loading/new.ts' }))[0].messages).toEqual([]);
});
