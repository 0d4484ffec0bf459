import js from '@eslint/js';
import globals from 'globals';
import typescript from 'typescript-eslint';
import imports from './scripts/import-rules.mjs';

/** Lowest first. Each may import those before it. */
const AGENT_LAYERS = ['platform', 'transport', 'recorder', 'observers', 'steering', 'loading', 'entries'].map(
  (layer) => `agent/${layer}/`,
);
const BELOW_AGENT = ['vocabulary/', 'instrument/', 'monitor/live.ts', 'report/', 'settings/', 'storage/'];

/** What each folder may import besides its own files. */
const LAYERS = {
  'vocabulary/': [],
  'instrument/': ['vocabulary/'],
  'monitor/': ['vocabulary/'],
  // Each harm has its own wording.
  'report/': ['vocabulary/', 'monitor/tasks/harms/'],
  'settings/': ['vocabulary/', 'instrument/selection.ts', 'report/'],
  'storage/': ['vocabulary/', 'instrument/'],
  ...Object.fromEntries(AGENT_LAYERS.map((layer, i) => [layer, [...BELOW_AGENT, ...AGENT_LAYERS.slice(0, i)]])),
  'cli/': ['vocabulary/', 'monitor/', 'report/', 'settings/', 'storage/'],
};

export default typescript.config(
  { ignores: ['dist', '**/node_modules'] },
  js.configs.recommended,
  typescript.configs.recommended,
  { languageOptions: { globals: globals.node }, rules: { '@typescript-eslint/no-require-imports': 'off' } },
  {
    files: ['{vocabulary,instrument,monitor,report,settings,storage,agent,cli}/**/*.ts'],
    plugins: { imports },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      'imports/no-circle': 'error',
      'imports/layers': ['error', LAYERS],
      'max-params': ['error', 7],
    },
  },
  {
    files: ['{vocabulary,monitor}/**'],
    rules: { 'no-restricted-imports': ['error', { patterns: [{ group: ['node:*', '@babel/*'] }] }] },
  },
);
