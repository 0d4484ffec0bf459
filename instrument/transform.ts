/** Runs the plugin's rewrite straight on Babel's parser and generator, which load far faster than all of @babel/core. */
import generate from '@babel/generator';
import { type ParserOptions, type ParserPlugin, parse } from '@babel/parser';
import type { File } from '@babel/types';
import { coverageTable, hideFromCoverage, isCoverageHint } from './coverage';
import { type ProgramOptions, instrumentProgram } from './program';
import { type Selection, selectorFor } from './selection';
import type { Locate } from './site-table';
import { type Mapping, asNodeKeepsIt, composeMap, locatorFor, namerFor, parseMap, readInputMap } from './source-maps';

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
}

export interface Transformed {
  code: string;
  /** A source map, or for coverage by offsets a `CoverageTable`. */
  map?: string;
}

const TYPESCRIPT = /\.[cm]?tsx?$/;

function parseSource({ code, filename, format, coverage }: TransformRequest): File {
  const plugins: ParserPlugin[] = ['deprecatedImportAssert', 'explicitResourceManagement'];
  if (TYPESCRIPT.test(filename)) plugins.push('typescript', 'decorators', 'decoratorAutoAccessors');
  if (/\.[jt]sx$/.test(filename)) plugins.push('jsx');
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

export function transform(request: TransformRequest): Transformed {
  const { code, filename, unit, scope, lineOffset = 0, mapTo, coverage } = request;
  const inputMap = request.inputMap ? parseMap(request.inputMap, filename) : readInputMap(code, filename);
  const inFile = locatorFor(filename, inputMap);
  const locate: Locate = (line, column) => inFile(line + lineOffset, column);
  const isSourceSelected = inputMap && request.selection && sourceSelector(filename, request.selection);
  const selected = isSourceSelected ? inputMap.resolvedSources.some(isSourceSelected) : request.selected;
  const ast = parseSource(request);
  instrumentProgram(ast.program, {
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
  const importAttributesKeyword = ast.program.body.some(({ extra }) => extra?.deprecatedAssertSyntax)
    ? 'assert'
    : 'with';
  const output = generate(
    ast,
    {
      retainLines: true,
      compact: false,
      shouldPrintComment: isCoverageHint,
      sourceMaps,
      sourceFileName: filename,
      importAttributesKeyword,
    },
    code,
  );
  if (coverage === 'offsets') {
    const table = coverageTable(code, ast.program, parseSource({ ...request, code: output.code }).program);
    return {
      code: output.code,
      map: JSON.stringify({ ...table, inputMap: inputMap && asNodeKeepsIt(inputMap, code) }),
    };
  }
  if (!sourceMaps) return { code: output.code };
  const { rawMappings } = output as unknown as { rawMappings: Mapping[] };
  return {
    code: output.code,
    map: composeMap(rawMappings, locatorFor(filename, mapTo === 'input' ? undefined : inputMap, true)),
  };
}
