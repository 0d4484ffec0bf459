/** V8 measures coverage on the code that it runs. This says which of that code is the program's, and where it was. */
import * as t from '@babel/types';

/** Pairs of an offset in the instrumented code and one in the input, in order. */
export type Offsets = [instrumented: number, input: number][];

export interface CoverageTable {
  starts: Offsets;
  /** Each with a third number: where the next token after it was. */
  ends: [instrumented: number, input: number, next: number][];
  /** Where the program's own functions end, in the instrumented code. */
  functionEnds: number[];
  inputLength: number;
  /** The map that the input came with, as Node would have kept it. */
  inputMap?: { lineLengths: number[]; data: object };
}

/** For a node of ours, the program's node that it took the place of. */
export const replaced = new WeakMap<t.Node, t.Node>();

function nodesByType(root: t.Node): Map<string, t.Node[]> {
  const lists = new Map<string, t.Node[]>();
  t.traverseFast(root, (node) => {
    // A marker is parsed back as a directive.
    if (t.isExpressionStatement(node) && t.isStringLiteral(node.expression)) return;
    if (!lists.get(node.type)?.push(node)) lists.set(node.type, [node]);
  });
  return lists;
}

/** `printed` is `rewritten`, generated and parsed again, so each type's nodes come in the same order in both. */
export function coverageTable(input: string, rewritten: t.Node, printed: t.Node): CoverageTable {
  const [starts, ends] = [new Map<number, number>(), new Map<number, number>()];
  const functionEnds: number[] = [];
  const twins = nodesByType(printed);
  for (const [type, nodes] of nodesByType(rewritten)) {
    if (twins.get(type)?.length !== nodes.length) continue;
    for (const [i, node] of nodes.entries()) {
      const [{ start, end }, twin] = [replaced.get(node) ?? node, twins.get(type)![i]];
      if (start == null || end == null) continue;
      starts.set(twin.start!, Math.min(start, starts.get(twin.start!) ?? start));
      ends.set(twin.end!, Math.max(end, ends.get(twin.end!) ?? end));
      if (t.isFunction(node) && node.start != null) functionEnds.push(twin.end!);
    }
  }
  const inOrder = (offsets: Map<number, number>): Offsets => [...offsets].sort(([a], [b]) => a - b);
  const gap = /[\s)]*/y;
  const nextToken = (end: number): number => ((gap.lastIndex = end), end + gap.exec(input)![0].length);
  return {
    starts: inOrder(starts),
    ends: inOrder(ends).map(([at, end]) => [at, end, nextToken(end)]),
    functionEnds,
    inputLength: input.length,
  };
}

const HINT = /^[\s*]*(?:istanbul|[cv]8|node:coverage) ignore (?:next|if|else|file)\b/;

export function isCoverageHint(comment: string): boolean {
  return HINT.test(comment);
}

/** For a tool that counts the statements and branches of the instrumented code: it is told to skip ours. */
export function hideFromCoverage(program: t.Program): void {
  const isOurs = (root: t.Node): boolean =>
    !t.traverseFast(root, (node) => (node.start != null || replaced.has(node) ? t.traverseFast.stop : undefined));
  t.traverseFast(program, (node) => {
    const isBranch = (t.isConditionalExpression(node) || t.isLogicalExpression(node)) && node.start == null;
    if (!isBranch && !(t.isStatement(node) && !t.isBlockStatement(node) && isOurs(node))) return undefined;
    t.addComment(node, 'leading', ' v8 ignore next -- @preserve ');
    return t.traverseFast.skip;
  });
}
