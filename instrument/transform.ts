/** Runs the plugin's rewrite straight on Babel's parser, which loads far faster than all of @babel/core. */
import { type ParserOptions, type ParserPlugin, parse } from '@babel/parser';
import type { File } from '@babel/types';
import { coverageTable, hideFromCoverage, isCoverageHint } from './coverage';
import type { generateCode } from './printing/generator';
import { print } from './printing/statements';
import { type ProgramOptions, instrumentProgram } from './program';
import { type Selection, selectorFor } from './selection';
import type { Locate } from './site-table';
import { asNodeKeepsIt, composeMap, locatorFor, namerFor, parseMap, readInputMap } from './source-maps';

export interface TransformRequest {
  code: string;
  filename: string;
  unit: string;
  selected: boolean;
  /** For code with a source map, this decides instead of `selected`, source by source. */
  selection?: Selection;
  format: 'commonjs' | 'module' | 'unknown';
  scope?: ProgramOptions['scope'];
  /** The map of `code`, when it is not in a comment. */
  inputMap?: object;
  /** For code that is part of `filename`: the lines before it. */
  lineOffset?: number;
  /** Asks for a source map: to the original source, or to `code` for a tool that chains maps itself. */
  mapTo?: 'original' | 'input';
  coverage?: ProgramOptions['coverage'];
  /** The caller can hand the table of sites and the original text to the agent itself. */
  takesTable?: boolean;
}

export interface Transformed {
  code: string;
  /** A source map, or for coverage by offsets a `CoverageTable`. */
  map?: string;
  /** Set if the table of sites and the original text are not in the code. */
  table?: string | (() => string);
}

const TYPESCRIPT = /\.[cm]?tsx?$/;
const JSX = /\.[jt]sx$/;

function parseSource({ code, filename, format, coverage }: TransformRequest): File {
  const plugins: ParserPlugin[] = ['deprecatedImportAssert', 'explicitResourceManagement'];
  if (TYPESCRIPT.test(filename)) plugins.push('typescript', 'decorators', 'decoratorAutoAccessors');
  if (JSX.test(filename)) plugins.push('jsx');
  const options: ParserOptions = { plugins, attachComment: coverage === 'hints' };
  const asModule = (): File => parse(code, { ...options, sourceType: 'module' });
  if (format === 'module') return asModule();
  try {
    return parse(code, {
      ...options,
      sourceType: 'script',
      allowReturnOutsideFunction: true,
      allowNewTargetOutsideFunction: true,
    });
  } catch (error) {
    if (format === 'commonjs') throw error;
    return asModule();
  }
}

function sourceSelector(filename: string, selection: Selection): (source: string) => boolean {
  const isSelected = selectorFor(selection);
  const known = new Map<string, boolean>();
  return (source) => {
    if (!known.has(source)) known.set(source, isSelected(filename, source));
    return known.get(source)!;
  };
}

/** `generate` is called only for what our own printer cannot do. */
export function transform(request: TransformRequest, generate: typeof generateCode): Transformed {
  const { code, filename, unit, scope, lineOffset = 0, mapTo, coverage, takesTable } = request;
  const inputMap = request.inputMap ? parseMap(request.inputMap, filename) : readInputMap(code, filename);
  const inFile = locatorFor(filename, inputMap);
  const locate: Locate = (line, column) => inFile(line + lineOffset, column);
  const isSourceSelected = inputMap && request.selection && sourceSelector(filename, request.selection);
  const selected = isSourceSelected ? inputMap.resolvedSources.some(isSourceSelected) : request.selected;
  const ast = parseSource(request);
  const table = instrumentProgram(ast.program, {
    takesTable,
    code,
    unit,
    selected,
    markText: true,
    coverage,
    locate,
    isSourceSelected,
    nameAt: inputMap?.names.length ? namerFor(inputMap) : undefined,
    hasTypes: TYPESCRIPT.test(filename) && !inputMap,
    isPrintedAsItIs: !coverage,
    scope: ast.program.sourceType === 'module' ? undefined : scope,
  });
  if (coverage === 'hints') hideFromCoverage(ast.program);
  const sourceMaps = Boolean(mapTo || (inputMap && selected));
  if (!sourceMaps && !coverage && !TYPESCRIPT.test(filename) && !JSX.test(filename))
    return { code: print(ast.program, code), table };
  const output = generate(ast, code, { shouldPrintComment: isCoverageHint, sourceMaps, sourceFileName: filename });
  if (coverage === 'offsets') {
    const offsets = coverageTable(code, ast.program, parseSource({ ...request, code: output.code }).program);
    const map = JSON.stringify({ ...offsets, inputMap: inputMap && asNodeKeepsIt(inputMap, code) });
    return { code: output.code, map, table };
  }
  if (!sourceMaps) return { code: output.code, table };
  const map = composeMap(output.rawMappings, locatorFor(filename, mapTo === 'input' ? undefined : inputMap, true));
  return { code: output.code, map, table };
}
