/** From a place in a module to its line of C, C++ or Rust, by the module's source map or its DWARF. */
import { existsSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { originalPositionFor } from '@jridgewell/trace-mapping';
import { readMapText } from '../map-comment';
import type { Position } from '../site-table';
import { parseMap } from '../source-maps';
import { Cursor, SectionId, customSection, sectionsOf } from './binary';
import { lineTableOf } from './dwarf';

/** It is asked about rising offsets in the module. */
export type LineFinder = (offset: number) => Position | undefined;

function bySourceMap(module: Uint8Array, file: string): LineFinder | undefined {
  const url = customSection(module, 'sourceMappingURL');
  if (!url) return undefined;
  const map = parseMap(...readMapText(new Cursor(url).text(), file));
  return (offset) => {
    const { source, line, column } = originalPositionFor(map, { line: 1, column: offset });
    return source === null ? undefined : { file: source, line, column };
  };
}

function byDwarf(module: Uint8Array, file: string, root: string): LineFinder | undefined {
  const rows = lineTableOf(module);
  const code = sectionsOf(module).find(({ id }) => id === SectionId.Code);
  if (rows.length === 0 || !code) return undefined;
  const paths = new Map<string, string>();
  // Before version 5 the table does not say which folder the compiler ran in.
  const pathOf = (name: string): string =>
    [dirname(file), dirname(dirname(file))].map((folder) => resolve(folder, name)).find(existsSync) ??
    resolve(root, name);
  let next = 0;
  return (offset) => {
    while (next < rows.length && rows[next].address <= offset - code.start) next++;
    const row = rows[next - 1];
    if (!row?.line) return undefined;
    if (!paths.has(row.file)) paths.set(row.file, pathOf(row.file));
    return { file: paths.get(row.file)!, line: row.line, column: Math.max(0, row.column - 1) };
  };
}

/** A map or a table that cannot be read counts as none. */
export function lineFinderFor(module: Uint8Array, file: string, root: string): LineFinder | undefined {
  for (const make of [bySourceMap, byDwarf]) {
    try {
      const finder = make(module, file, root);
      if (finder) return finder;
    } catch {
      continue;
    }
  }
  return undefined;
}
