import { readFileSync, readdirSync } from 'node:fs';
import { extname, join } from 'node:path';
import { ROOT, project } from './agent';

const PACKAGES = ['async-mutex', 'async-lock', 'p-limit', 'p-queue', 'express', 'fastify'];

/** Fixtures are named for their verdict, and a finding must touch a line that ends in "// here". */
export function fixturesIn(folder) {
  return readdirSync(join(ROOT, 'fixtures', folder))
    .filter((name) => /\.\w+\.[cm]js$/.test(name))
    .map((name) => {
      const source = readFileSync(join(ROOT, 'fixtures', folder, name), 'utf8');
      const marked = source.split('\n').flatMap((line, i) => (line.endsWith('// here') ? [i + 1] : []));
      const app = `app${extname(name)}`;
      const lay = (text = source) =>
        project({ [app]: text, 'kit.cjs': readFileSync(join(ROOT, 'fixtures/kit.cjs')) }, PACKAGES);
      return {
        name,
        verdict: name.split('.').at(-2),
        source,
        marked,
        app,
        lay: (text?) => lay((text ?? source).replaceAll('../kit.cjs', './kit.cjs')),
      };
    });
}

export const touches = ({ accesses }, { app, marked }) =>
  accesses
    .flatMap((access) => [access, ...(access.stack ?? [])])
    .some(({ file, line }) => file === app && marked.includes(line));
