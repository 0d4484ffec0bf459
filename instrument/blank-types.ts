import * as t from '@babel/types';

const WHOLLY_TYPES =
  /^TS(?:TypeAnnotation|TypeParameter(?:Declaration|Instantiation)|InterfaceDeclaration|TypeAliasDeclaration|DeclareFunction|DeclareMethod|IndexSignature)$/;
const MODIFIERS = /^(?:(?:public|private|protected|readonly|override|abstract|static|async)\s+)+/;

/** TypeScript with spaces in place of its types, every other character staying where it was: the text that a function has when it runs. */
export function blankTypes(code: string, program: t.Program): string {
  const characters = code.split('');
  const blank = (start: number, end: number): void => {
    for (let i = start; i < end; i++) if (characters[i] !== '\n' && characters[i] !== '\r') characters[i] = ' ';
  };
  t.traverseFast(program, (node) => {
    const [start, end] = [node.start!, node.end!];
    if (WHOLLY_TYPES.test(node.type) || ('declare' in node && node.declare)) {
      // The mark of an optional or definite name goes with its type.
      blank(node.type === 'TSTypeAnnotation' && /[?!]/.test(code[start - 1]) ? start - 1 : start, end);
    } else if (node.type === 'TSAsExpression' || node.type === 'TSSatisfiesExpression') {
      blank(code.lastIndexOf(node.type === 'TSAsExpression' ? 'as' : 'satisfies', node.typeAnnotation.start! - 1), end);
    } else if (
      node.type === 'TSNonNullExpression' ||
      (node.type === 'Identifier' && node.optional && code[end - 1] === '?')
    ) {
      blank(end - 1, end);
    } else if (t.isClass(node) && node.implements?.length) {
      blank(code.lastIndexOf('implements', node.implements[0].start!), node.implements.at(-1)!.end!);
    } else if (/^Class\w*(?:Property|Method)$/.test(node.type)) {
      const words = MODIFIERS.exec(code.slice(start, (node as t.ClassMethod).key.start!))?.[0] ?? '';
      for (const { 0: word, index } of words.matchAll(/\w+/g))
        if (word !== 'static' && word !== 'async') blank(start + index, start + index + word.length);
    }
  });
  return characters.join('');
}
