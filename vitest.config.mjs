import { defineConfig } from 'vitest/config';

// These run only when they are named: the first needs the npm registry, and the second is slow.
const exclude = ['test/installed', 'test/suites']
  .filter((folder) => !process.argv.some((argument) => argument.includes(folder)))
  .map((folder) => `${folder}/**`);

const globalSetup = exclude.includes('test/installed/**') ? [] : ['test/support/pack.ts'];

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    exclude,
    globalSetup,
    maxWorkers: 2,
    maxConcurrency: 2,
    testTimeout: 120_000,
    hookTimeout: 300_000,
  },
});
