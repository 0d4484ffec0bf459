import { existsSync, readFileSync } from 'node:fs';
import { dirname, isAbsolute, resolve, sep } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { AnyMap, LEAST_UPPER_BOUND, type SectionedSourceMapInput, type TraceMap, encodedMap, originalPositionFor } from '@jridgewell/trace-mapping';
import { SourceMapGenerator } from 'source-map';
import type { Locate } from './site-table';

export interface Mapping {
  generated: { line: number; column: number };
  original?: { line: number; column: number };
}

/** The map that compiled code points to, inline or beside it. A broken one counts as none. */
export function readInputMap(code: string, filename: string): TraceMap | undefined {
  const url = /^\/\/[#@] sourceMappingURL=(\S+)\s*(?:\/\/.*\s*)?[\s})\];]*$/.exec(
    code.slice(Math.max(0, code.lastIndexOf('sourceMappingURL=') - 4)),
  )?.[1];
  if (!url) return undefined;
  try {
    if (url.startsWith('data:'))
      return parseMap(Buffer.from(url.slice(url.indexOf(',') + 1), 'base64').toString(), filename);
    const mapFile = resolve(dirname(filename), decodeURIComponent(url));
    return parseMap(readFileSync(mapFile, 'utf8'), mapFile);
  } catch {
    return undefined;
  }
}

export function parseMap(input: string | object, filename: string): TraceMap {
  const map = new AnyMap(input as SectionedSourceMapInput);
  map.resolvedSources = map.resolvedSources.map((source) => {
    if (source.startsWith('file:')) return fileURLToPath(source);
    return source === '' ? filename : isAbsolute(source) ? source : resolve(dirname(filename), source);
  });
  return map;
}

/** Finds places in the original source. A dependency that ships a map but not its sources is shown as it runs. */
export function locatorFor(filename: string, map: TraceMap | undefined, evenIfMissing: boolean = false): Locate {
  const isUsable =
    map &&
    (evenIfMissing ||
      !filename.includes(`${sep}node_modules${sep}`) ||
      map.resolvedSources.some((source) => existsSync(source)));
  if (!isUsable) return (line, column) => ({ file: filename, line, column });
  return (line, column) => {
    let found = originalPositionFor(map, { line, column });
    if (found.source === null) found = originalPositionFor(map, { line, column, bias: LEAST_UPPER_BOUND });
    // A compiler's own helpers are on no line.
    return found.source === null
      ? { file: map.resolvedSources[0] ?? filename, line: 0, column: -1 }
      : { file: found.source, line: found.line, column: found.column };
  };
}

/** The map from instrumented code to the original source. */
export function composeMap(mappings: readonly Mapping[], locate: Locate): string {
  const map = new SourceMapGenerator({ skipValidation: true });
  for (const { generated, original } of mappings) {
    if (!original) continue;
    const { file, line, column } = locate(original.line, original.column);
    if (line > 0) map.addMapping({ generated, source: file, original: { line, column } });
  }
  return map.toString();
}

/** A map as it stands in the files of NODE_V8_COVERAGE. */
export function asNodeKeepsIt(map: TraceMap, code: string): { lineLengths: number[]; data: object } {
  const sources = map.resolvedSources.map((source) => pathToFileURL(source).href);
  return {
    lineLengths: code.split(/[\n\u2028\u2029]/).map(({ length }) => length),
    data: { ...encodedMap(map), sources, sourceRoot: '' },
  };
}
