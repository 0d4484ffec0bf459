import { defineConfig } from 'vitest/config';

// The tests under test/installed need the npm registry, and run only when they are named.
const exclude = process.argv.some((argument) => argument.includes('test/installed')) ? [] : ['test/installed/**'];

export default defineConfig({
  test: { include: ['test/**/*.test.ts'], exclude, maxWorkers: 2, testTimeout: 120_000, hookTimeout: 300_000 },
});
