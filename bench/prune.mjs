// For a floor: empties the functions of dependencies that a run never calls. Rewriting at first call could save no more.
import { readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parse } from '@babel/parser';
import { isFunction, traverseFast } from '@babel/types';

function withoutUncalled(code, functions) {
  const ends = new Set(functions.flatMap(({ ranges: [whole] }) => (whole.count === 0 ? [whole.endOffset] : [])));
  const bodies = [];
  traverseFast(parse(code, { sourceType: 'unambiguous', allowReturnOutsideFunction: true }), (node) => {
    if (isFunction(node) && ends.has(node.end)) bodies.push(node.body);
  });
  let kept = '';
  let at = 0;
  for (const { start, end } of bodies.sort((a, b) => a.start - b.start)) {
    if (start < at) continue;
    kept += `${code.slice(at, start)}{}`;
    at = end;
  }
  return kept + code.slice(at);
}

/** `coverage` is the run's NODE_V8_COVERAGE folder. Only the packages that are installed in `project` are changed. */
export function prune(project, coverage) {
  const [name] = readdirSync(coverage);
  for (const { url, functions } of JSON.parse(readFileSync(join(coverage, name), 'utf8')).result) {
    const file = url.startsWith('file:') ? fileURLToPath(url) : '';
    if (file.startsWith(join(project, 'node_modules')))
      writeFileSync(file, withoutUncalled(readFileSync(file, 'utf8'), functions));
  }
}
