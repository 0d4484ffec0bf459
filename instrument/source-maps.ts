import { existsSync } from 'node:fs';
import { dirname, resolve, sep } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import {
  AnyMap,
  LEAST_UPPER_BOUND,
  type SectionedSourceMapInput,
  type TraceMap,
  encodedMap,
  originalPositionFor,
  traceSegment,
} from '@jridgewell/trace-mapping';
import { SourceMapGenerator } from 'source-map';
import { mapUrlIn, readMapText } from './map-comment';
import type { Locate } from './site-table';

export interface Mapping {
  generated: { line: number; column: number };
  original?: { line: number; column: number };
}

/** The map that compiled code points to, inline or beside it. A broken one counts as none. */
export function readInputMap(code: string, filename: string): TraceMap | undefined {
  const url = mapUrlIn(code);
  try {
    return url === undefined ? undefined : parseMap(...readMapText(url, filename));
  } catch {
    return undefined;
  }
}

function decoded(source: string): string {
  try {
    return decodeURIComponent(source);
  } catch {
    return source;
  }
}

/** A bundler names a source from its project's folder, which is the nearest one above the map that has it. */
function findAbove(folder: string, path: string): string | undefined {
  if (existsSync(resolve(folder, path))) return resolve(folder, path);
  return dirname(folder) === folder ? undefined : findAbove(dirname(folder), path);
}

/** Sources are URLs, though many tools write plain paths. */
function fileOfSource(source: string, mapFile: string): string {
  if (source === '') return mapFile;
  if (source.startsWith('file:///')) return fileURLToPath(source.replace(/%(?![\da-f]{2})/gi, '%25'));
  const folder = dirname(mapFile);
  // As in `webpack://app/./src/a.ts?hash`, `webpack:///src/a.ts` and `turbopack:///[project]/src/a.ts`.
  const inProject = /^[a-z][\w+.-]+:\/\/[^/]*\/(?:\[project\]\/)?([^?]*)/i.exec(source)?.[1];
  if (inProject !== undefined) return findAbove(folder, decoded(inProject)) ?? resolve(decoded(inProject));
  const path = source.replace(/^file:/, '');
  return existsSync(resolve(folder, path)) ? resolve(folder, path) : resolve(folder, decoded(path));
}

export function parseMap(input: string | object, mapFile: string): TraceMap {
  // A map may begin with a byte order mark, or with a line that keeps it from being run as a script.
  const json = typeof input === 'string' ? input.replace(/^\uFEFF?(?:\)\]\}'.*)?/, '') : input;
  const map = new AnyMap(json as SectionedSourceMapInput);
  map.resolvedSources = map.resolvedSources.map((source) => fileOfSource(source, mapFile));
  return map;
}

/** Gives the name that a minifier replaced by the identifier at a place. */
export function namerFor(map: TraceMap): (line: number, column: number) => string | undefined {
  return (line, column) => {
    const segment = traceSegment(map, line - 1, column);
    return segment?.length === 5 && segment[0] === column ? map.names[segment[4]] : undefined;
  };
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
