import { defineConfig } from 'vitest/config';

// These run only when they are named: the first needs the npm registry, and the second is slow.
const exclude = ['test/installed', 'test/suites']
  .filter((folder) => !process.argv.some((argument) => argument.includes(folder)))
  .map((folder) => `${folder}/**`);

export default defineConfig({
  test: { include: ['test/**/*.test.ts'], exclude, maxWorkers: 2, testTimeout: 120_000, hookTimeout: 300_000 },
});
