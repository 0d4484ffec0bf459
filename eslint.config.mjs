import js from '@eslint/js';
import globals from 'globals';
import typescript from 'typescript-eslint';

const source = ['instrument/**/*.ts', 'agent/**/*.ts', 'monitor/**/*.ts', 'report/**/*.ts', 'cli/**/*.ts'];
const forbid = (...group) => ({ 'no-restricted-imports': ['error', { patterns: [{ group }] }] });

export default typescript.config(
  { ignores: ['dist', '**/node_modules'] },
  js.configs.recommended,
  typescript.configs.recommended,
  { languageOptions: { globals: globals.node }, rules: { '@typescript-eslint/no-require-imports': 'off' } },
  {
    files: source,
    rules: { '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }] },
  },
  // Data flows one way: instrument, agent, monitor, report.
  { files: ['instrument/**'], rules: forbid('**/agent/**', '**/report/**', '**/cli/**') },
  {
    files: ['monitor/**'],
    rules: forbid('node:*', '@babel/*', '**/instrument/**', '**/agent/**', '**/report/**', '**/cli/**'),
  },
  { files: ['report/**'], rules: forbid('**/instrument/**', '**/agent/**', '**/cli/**') },
);
