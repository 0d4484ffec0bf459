const inPackages = (names: string): RegExp => new RegExp(`[\\\\/]node_modules[\\\\/](?:${names})[\\\\/]`);

/** These run tests in turn, judge values or word errors, and hold no lock of the program's. They are instrumented only if selected. */
export const TEST_TOOLS = inPackages('mocha|chai|deep-eql|loupe|expect|pretty-format|source-map-support');

/** The test runners' own packages, and the compilers that they drive. Under a runner's hook they are never instrumented. */
export const RUNNER_CODE = inPackages(
  [
    '@?vitest',
    'vite',
    'vite-node',
    'tiny(?:pool|spy|bench|rainbow)',
    'chai',
    'loupe',
    'magic-string',
    'pathe',
    'birpc',
    'expect-type',
    '@?jest',
    'jest-[^\\\\/]+',
    'expect',
    'pretty-format',
    'babel-jest',
    'ts-jest',
    '@sinonjs',
    '@babel',
    'istanbul-[^\\\\/]+',
    'source-map-support',
  ].join('|'),
);

export function isLauncher(entry: string): boolean {
  return (
    RUNNER_CODE.test(entry) || /[\\/](?:jest|vitest|np[mx](?:-cli\.js)?|pnpm(?:\.cjs)?|yarn(?:\.js)?)$/.test(entry)
  );
}
