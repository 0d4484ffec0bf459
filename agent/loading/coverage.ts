/** Rewrites the files of NODE_V8_COVERAGE, which c8 and node:test read, as if the program's own code had run. */
import { readFileSync, readdirSync, writeFileSync, writeSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { takeCoverage } from 'node:v8';
import { BroadcastChannel } from 'node:worker_threads';
import type { CoverageTable } from '../../instrument/coverage';
import { unitOf } from '../../instrument/unit';
import { Cache } from '../../storage/cache';
import { atomics, withOriginalBuiltIns } from '../platform/builtins';

interface Range {
  startOffset: number;
  endOffset: number;
  count: number;
}

interface Script {
  url: string;
  functions: { ranges: Range[] }[];
}

interface CoverageFile {
  result: Script[];
  'source-map-cache'?: Record<string, unknown>;
}

const CHANNEL = 'slice-agent:coverage';
const WORKER_PATIENCE_MS = 500;
const folder = process.env.NODE_V8_COVERAGE && resolve(process.env.NODE_V8_COVERAGE);

function restore(script: Script, table: CoverageTable): void {
  const starts = new Map(table.starts);
  const ends = new Map(table.ends.map(([at, end]) => [at, end]));
  const functionEnds = new Set(table.functionEnds);
  const endBefore = (offset: number): number[] => table.ends.findLast(([at]) => at < offset) ?? [0, 0, 0];
  // A range begins with a node, where one has ended, or at an operator; it may end just inside a closing brace.
  const startOf = (offset: number): number => starts.get(offset) ?? ends.get(offset) ?? endBefore(offset)[2];
  const endOf = (offset: number): number =>
    ends.get(offset) ?? starts.get(offset) ?? (ends.has(offset + 1) ? ends.get(offset + 1)! - 1 : endBefore(offset)[1]);
  script.functions = script.functions.flatMap((entry, i) => {
    const [whole, ...parts] = entry.ranges;
    const isScript = i === 0 && whole.startOffset === 0;
    if (!isScript && !starts.has(whole.startOffset) && !functionEnds.has(whole.endOffset)) return [];
    const moved = (range: Range): Range => ({
      ...range,
      startOffset: startOf(range.startOffset),
      endOffset: endOf(range.endOffset),
    });
    const first = isScript ? { ...whole, endOffset: table.inputLength } : moved(whole);
    return [
      {
        ...entry,
        ranges: [first, ...parts.map(moved).filter(({ startOffset, endOffset }) => startOffset < endOffset)],
      },
    ];
  });
}

/** Names a file's table in the cache, where whichever thread instrumented it leaves it for the end of the process. */
export function coverageUnit(filename: string): string {
  return unitOf('coverage', process.pid, filename);
}

function restoreFiles(directory: string): void {
  const cache = new Cache();
  const tables = new Map<string, CoverageTable | undefined>();
  for (const name of readdirSync(directory).filter((file) => file.startsWith(`coverage-${process.pid}-`))) {
    const coverage = JSON.parse(readFileSync(join(directory, name), 'utf8')) as CoverageFile;
    for (const script of coverage.result.filter(({ url }) => url.startsWith('file:'))) {
      const filename = fileURLToPath(script.url);
      if (!tables.has(filename))
        tables.set(filename, JSON.parse(cache.take(coverageUnit(filename)) ?? 'null') ?? undefined);
      const table = tables.get(filename);
      if (table) restore(script, table);
      if (table?.inputMap) (coverage['source-map-cache'] ??= {})[script.url] = table.inputMap;
    }
    writeFileSync(join(directory, name), JSON.stringify(coverage));
  }
}

/** A worker that is still there at the end would write its file too late, so it is asked for it. */
export function offerCoverage(): void {
  if (!folder) return;
  const channel = new BroadcastChannel(CHANNEL);
  channel.onmessage = (event) => {
    const answers = (event as { data: Int32Array }).data;
    takeCoverage();
    atomics.add(answers, 0, 1);
    atomics.notify(answers, 0);
  };
  channel.unref();
}

function collectFromWorkers(count: number): void {
  const answers = new Int32Array(new SharedArrayBuffer(4));
  new BroadcastChannel(CHANNEL).unref().postMessage(answers);
  for (let answered = 0; answered < count && atomics.wait(answers, 0, answered, WORKER_PATIENCE_MS) !== 'timed-out';)
    answered = atomics.load(answers, 0);
}

/** Call it once the program has ended. Taking the counts resets them, so the file that Node writes last adds nothing. */
export function restoreCoverage(workers: number): void {
  if (!folder) return;
  try {
    if (workers > 0) collectFromWorkers(workers);
    takeCoverage();
    withOriginalBuiltIns(() => restoreFiles(folder));
  } catch (error) {
    writeSync(2, `slice-agent: coverage is that of the instrumented code: ${(error as Error).message}\n`);
  }
}
