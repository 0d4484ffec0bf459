/** What rests on jest's undocumented insides. It fails loudly when they have changed. */

interface Entry {
  name: string;
  children?: Entry[];
  mode?: string;
  timeout?: number;
  /** Set once it has run. An error may come with the place where its test was declared. */
  invocations?: number;
  duration?: number;
  errors?: unknown[];
  fn?: (...args: unknown[]) => unknown;
}

/** Every test of the current file, once they have all been declared. */
export function jestTests(sandbox: object): { name: string; entry: Entry }[] {
  const key = Object.getOwnPropertySymbols(sandbox).find(({ description }) => description === 'JEST_STATE_SYMBOL');
  const root = key && (sandbox as Record<symbol, { rootDescribeBlock?: Entry }>)[key].rootDescribeBlock;
  if (!root?.children)
    throw new Error('slice-agent/jest cannot find the tests: it needs the jest-circus runner of jest 29 or 30');
  const under = (block: Entry, prefix: string): { name: string; entry: Entry }[] =>
    block.children!.flatMap((entry) =>
      entry.children ? under(entry, `${prefix}${entry.name} > `) : [{ name: prefix + entry.name, entry }],
    );
  return under(root, '');
}
