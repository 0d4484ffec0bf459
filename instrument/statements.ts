/** Blocks, branches and loops: they tell the flow analysis what decides what, and give hooks a place to stand. */
import * as t from '@babel/types';
import { SiteFlag } from '../vocabulary/sites';
import { countedLoop } from './counted-loops';
import type { Items } from './flow';
import { keepingMessage, readAll, rewritePattern } from './patterns';
import type { Rewriter, Steps } from './rewriter';
import { contains, isExit, isSuspension, placed, unwrap } from './syntax';
import type { Variable } from './variables';
import { sleepsWhileZero } from './waiting';

function isConstant(node: t.Node, r: Rewriter): boolean {
  if (node.type === 'UnaryExpression') return isConstant(node.argument, r);
  if (node.type !== 'Identifier') return t.isLiteral(node);
  const variable = r.variables.get(node);
  return (
    node.name === 'undefined' ||
    /^[A-Z][A-Z_\d]+$/.test(node.name) ||
    (variable?.kind === 'const' && t.isLiteral((variable.declaration as t.VariableDeclarator).init))
  );
}

/** Whether a test compares single values with constants, and so goes the same way for whoever reads those values. */
function isUniform(test: t.Node, r: Rewriter): boolean {
  const node = unwrap(test);
  if (node.type === 'LogicalExpression') return isUniform(node.left, r) && isUniform(node.right, r);
  if (node.type === 'UnaryExpression') return isUniform(node.argument, r);
  if (node.type !== 'BinaryExpression') return true;
  return (
    (isConstant(node.left, r) && isUniform(node.right, r)) || (isConstant(node.right, r) && isUniform(node.left, r))
  );
}

function rankedSides(test: t.Node, r: Rewriter): (Variable | undefined)[] | undefined {
  return t.isBinaryExpression(test) && /^[<>]=?$/.test(test.operator)
    ? [test.left, test.right].map((side) => r.variables.get(unwrap(side)))
    : undefined;
}

function test(node: t.Node, key: string, r: Rewriter): Items {
  const expression = (node as unknown as Record<string, t.Node | null>)[key];
  if (!expression) return [];
  const uniform = isUniform(expression, r);
  const isMatch =
    !uniform &&
    contains(
      expression,
      (part) => t.isBinaryExpression(part) && /^[=!]==?$/.test(part.operator) && !isUniform(part, r),
    );
  const sides = t.isLoop(node) ? undefined : rankedSides(unwrap(expression), r);
  const sleeps = t.isWhileStatement(node) && sleepsWhileZero(node, r.sleepers);
  const items = r.collect(node, key);
  for (const item of sleeps ? items : []) if ('flags' in item) item.flags |= SiteFlag.WaitsOnZero;
  r.flow.test(items, uniform, isMatch);
  if (sides) r.flow.rank(items, sides);
  if (t.isLoop(node)) for (const item of items) if ('flags' in item) item.flags |= SiteFlag.Repeated;
  return items;
}

function leavesFunction(node: t.Node): boolean {
  return node.type === 'ReturnStatement' || node.type === 'ThrowStatement';
}

function interruptsCallers(node: t.Node): boolean {
  return node.type === 'ThrowStatement' || isSuspension(node);
}

function branch<T extends t.Node>(node: T, key: string, arms: string[], r: Rewriter): T {
  // Without flow analysis, a branch is like any other node.
  if (!r.options.selected) return r.children(node, [key, ...arms]);
  const items = test(node, key, r);
  if (items.length > 0 && contains(node, interruptsCallers)) r.flow.judge(items);
  r.flow.scoped(() => {
    r.flow.decide(items);
    for (const arm of arms) r.flow.scoped(() => r.children(node, [arm]));
  });
  // What follows an early exit, or a loop, runs only because of how the test went.
  if (t.isStatement(node) && (t.isLoop(node) || contains(node, isExit))) {
    r.flow.decide(items);
    if (contains(node, leavesFunction)) r.flow.decideRest(items);
  }
  return node;
}

export function rewriteStatements(statements: t.Statement[], r: Rewriter): t.Statement[] {
  const { temps } = r.body;
  return statements.map((statement) => {
    r.body.temps = temps;
    return r.visit(statement);
  });
}

export function declare(kind: 'var' | 'let' | 'const', id: t.Identifier, init?: t.Expression): t.Statement {
  return t.variableDeclaration(kind, [t.variableDeclarator(id, init)]);
}

/** Rewrites a block's statements. If its variables are shared, a number taken on entry stands for that instance of them. */
export function withToken(home: t.Node, r: Rewriter, visit: () => t.Statement[]): t.Statement[] {
  r.tokens.set(home, undefined);
  const statements = visit();
  const token = r.tokens.get(home);
  r.tokens.delete(home);
  const kind = t.isProgram(home, { sourceType: 'module' }) ? 'var' : 'const';
  return token ? [declare(kind, r.name(token), r.runtime('scope', [])), ...statements] : statements;
}

function block(node: t.BlockStatement, r: Rewriter): t.Node {
  node.body = withToken(node, r, () => rewriteStatements(node.body, r));
  return node;
}

/** Loops that were put in a block behind their hooks. A label has to follow the loop inside. */
const wrappedLoops = new WeakSet<t.Node>();

function loopOver(node: t.ForOfStatement | t.ForInStatement, r: Rewriter): t.Node {
  const original = node.right;
  r.spellingOf(original);
  if (node.type === 'ForOfStatement') r.flow.dereference(unwrap(original));
  const value = (): t.Expression =>
    t.isForOfStatement(node, { await: false })
      ? keepingMessage(r.visit(original), original, 'loop', r)
      : r.visit(original);
  const items = r.flow.collect(
    () => (node.right = readAll(value(), original, r, node.type === 'ForOfStatement' ? 'values' : 'keys')),
  );
  const after: t.Expression[] = [];
  if (node.left.type !== 'VariableDeclaration') node.left = rewritePattern(node.left, items, r, after);
  else for (const declarator of node.left.declarations) declarator.id = rewritePattern(declarator.id, items, r);
  r.flow.scoped(() => r.children(node, ['body']));
  if (after.length > 0) node.body = t.blockStatement([t.expressionStatement(t.sequenceExpression(after)), node.body]);
  const [before, right] = r.split(node.right);
  if (before.length === 0 || (right.type === 'Identifier' && t.getBindingIdentifiers(node.left)[right.name]))
    return node;
  node.right = right;
  const wrapper = placed(t.blockStatement([t.expressionStatement(t.sequenceExpression(before)), node]), node);
  wrappedLoops.add(wrapper);
  return wrapper;
}

function labelled(node: t.LabeledStatement, r: Rewriter): t.Node {
  const body = (node.body = r.visit(node.body));
  if (body.type !== 'BlockStatement' || !wrappedLoops.has(body)) return node;
  node.body = body.body[1];
  body.body[1] = node;
  return body;
}

function untouched(node: t.Node): t.Node {
  return node;
}

export const statementSteps: Steps = {
  BlockStatement: block,
  IfStatement: (node, r) => branch(node, 'test', ['consequent', 'alternate'], r),
  ConditionalExpression(node, r) {
    if (r.discarded.has(node)) r.discarded.add(node.consequent).add(node.alternate);
    return branch(node, 'test', ['consequent', 'alternate'], r);
  },
  WhileStatement: (node, r) => branch(node, 'test', ['body'], r),
  DoWhileStatement: (node, r) => branch(node, 'test', ['body'], r),
  LogicalExpression(node, r) {
    if (r.discarded.has(node)) r.discarded.add(node.right);
    return branch(node, 'left', ['right'], r);
  },
  ForStatement(node, r) {
    if (node.update) r.discarded.add(node.update);
    return countedLoop(node, r, () => branch(r.children(node, ['init']), 'test', ['body', 'update'], r));
  },
  SwitchStatement: (node, r) => branch(node, 'discriminant', ['cases'], r),
  ForOfStatement: loopOver,
  ForInStatement: loopOver,
  LabeledStatement: labelled,
  ExpressionStatement(node, r) {
    r.discarded.add(node.expression);
    return r.children(node);
  },
  SequenceExpression(node, r) {
    for (const expression of r.discarded.has(node) ? node.expressions : node.expressions.slice(0, -1))
      r.discarded.add(expression);
    return r.children(node);
  },
  TryStatement(node, r) {
    r.catching(Boolean(node.handler), () => r.children(node, ['block']));
    return r.children(node, ['handler', 'finalizer']);
  },
  CatchClause: (node, r) => r.flow.scoped(() => r.children(node, ['body'])),
  ExportNamedDeclaration: (node, r) => r.children(node, ['declaration']),
  // Inside `with`, even the name of a hook would be looked up on the program's object.
  WithStatement: (node, r) => r.children(node, ['object']),
  ImportDeclaration: untouched,
  ExportAllDeclaration: untouched,
  TSInterfaceDeclaration: untouched,
  TSTypeAliasDeclaration: untouched,
  TSEnumDeclaration: untouched,
  TSDeclareFunction: untouched,
  TSDeclareMethod: untouched,
  TSIndexSignature: untouched,
  TSImportEqualsDeclaration: untouched,
  TSModuleDeclaration: (node, r) => (node.declare ? node : r.children(node, ['body'])),
};
