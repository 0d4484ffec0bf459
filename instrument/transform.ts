/** Runs the plugin's visitor straight on Babel's parser and generator, which load far faster than all of @babel/core. */
import generate from '@babel/generator';
import { type ParserOptions, type ParserPlugin, parse } from '@babel/parser';
import traverse from '@babel/traverse';
import type { File } from '@babel/types';
import { type ProgramOptions, instrumentProgram } from './program';
import type { Locate } from './site-table';
import { type Mapping, composeMap, locatorFor, parseMap, readInputMap } from './source-maps';

export interface TransformRequest {
  code: string;
  filename: string;
  unit: string;
  selected: boolean;
  format: 'commonjs' | 'module' | 'unknown';
  scope?: ProgramOptions['scope'];
  /** The map of `code`, when it is not in a comment. */
  inputMap?: object;
  /** For code that is part of `filename`: the lines before it. */
  lineOffset?: number;
  /** Asks for a source map: to the original source, or to `code` for a tool that chains maps itself. */
  mapTo?: 'original' | 'input';
}

export interface Transformed {
  code: string;
  map?: string;
}

const TYPESCRIPT = /\.[cm]?tsx?$/;

function parseSource({ code, filename, format }: TransformRequest): File {
  const plugins: ParserPlugin[] = ['deprecatedImportAssert', 'explicitResourceManagement'];
  if (TYPESCRIPT.test(filename)) plugins.push('typescript', 'decorators', 'decoratorAutoAccessors');
  if (/\.[jt]sx$/.test(filename)) plugins.push('jsx');
  const options: ParserOptions = { plugins, attachComment: false };
  const asModule = (): File => parse(code, { ...options, sourceType: 'module' });
  if (format === 'module') return asModule();
  try {
    return parse(code, { ...options, sourceType: 'script', allowReturnOutsideFunction: true, allowNewTargetOutsideFunction: true });
  } catch (error) {
    if (format === 'commonjs') throw error;
    return asModule();
  }
}

export function transform(request: TransformRequest): Transformed {
  const { code, filename, unit, selected, scope, lineOffset = 0, mapTo } = request;
  const inputMap = request.inputMap ? parseMap(request.inputMap, filename) : readInputMap(code, filename);
  const inFile = locatorFor(filename, inputMap);
  const locate: Locate = (line, column) => inFile(line + lineOffset, column);
  const ast = parseSource(request);
  traverse(ast, {
    Program(path) {
      const hasTypes = TYPESCRIPT.test(filename) && !inputMap;
      instrumentProgram(path, { code, unit, selected, markText: true, locate, hasTypes, scope: ast.program.sourceType === 'module' ? undefined : scope });
      path.stop();
    },
  });
  const sourceMaps = Boolean(mapTo || (inputMap && selected));
  const importAttributesKeyword = ast.program.body.some(({ extra }) => extra?.deprecatedAssertSyntax) ? 'assert' : 'with';
  const output = generate(ast, { retainLines: true, compact: false, comments: false, sourceMaps, sourceFileName: filename, importAttributesKeyword }, code);
  if (!sourceMaps) return { code: output.code };
  const { rawMappings } = output as unknown as { rawMappings: Mapping[] };
  return { code: output.code, map: composeMap(rawMappings, locatorFor(filename, mapTo === 'input' ? undefined : inputMap, true)) };
}
