/** Babel's generator, which is a bundle of its own since most programs never need it. */
import generate from '@babel/generator';
import type { File } from '@babel/types';
import type { Mapping } from '../source-maps';

export interface GeneratorOptions {
  sourceMaps: boolean;
  sourceFileName: string;
  shouldPrintComment: (comment: string) => boolean;
}

export function generateCode(
  ast: File,
  source: string,
  options: GeneratorOptions,
): { code: string; rawMappings: Mapping[] } {
  const importAttributesKeyword = ast.program.body.some(({ extra }) => extra?.deprecatedAssertSyntax)
    ? 'assert'
    : 'with';
  const output = generate(ast, { ...options, retainLines: true, compact: false, importAttributesKeyword }, source);
  return output as unknown as { code: string; rawMappings: Mapping[] };
}
