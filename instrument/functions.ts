/** Functions, classes and their initialisers: each gets its temporaries, and in a selected file a frame. */
import * as t from '@babel/types';
import { WAIT } from './flow';
import { textMarker } from './hooks';
import { canReadParameters, readParameters } from './parameters';
import { rewritePattern } from './patterns';
import type { Body, Rewriter, Steps } from './rewriter';
import { declare, rewriteStatements, withToken } from './statements';
import { placed, unwrap } from './syntax';
import { namesTeardown } from './teardown';
import { waitingFlags } from './waiting';

const MOST_ARGUMENTS = 4;

function depthOf(body: Body | undefined): number {
  return body ? 1 + depthOf(body.parent) : 0;
}

export function newBody(name: string, parent: Body | undefined, hasFrame: boolean): Body {
  const frame = hasFrame ? { name: `f${depthOf(parent)}`, isUsed: false, makesCalls: false } : undefined;
  return {
    name,
    parent,
    frame,
    temps: 0,
    mostTemps: 0,
    locals: 0,
    initialises: false,
    tearsDown: false,
    asks: false,
    catches: 0,
    isEarly: false,
    results: [],
    node: undefined,
    lineage: [],
    waiting: undefined,
    answersAlike: false,
  };
}

function within<T>(body: Body, r: Rewriter, visit: () => T): T {
  const { body: outer, inertText } = r;
  r.body = body;
  r.inertText = undefined;
  const result = r.flow.inFunction(body.lineage, visit);
  r.body = outer;
  r.inertText = inertText;
  return result;
}

function tempsOf(body: Body, r: Rewriter): t.Identifier[] {
  return [
    ...Array.from({ length: body.mostTemps }, (_, i) => r.name(`t${i}`)),
    ...Array.from({ length: body.locals }, (_, i) => r.name(`l${i}`)),
  ];
}

/** The declarations that a rewritten body needs. Call it while that body is current. */
export function prologue(enclosing: Body['frame'], kind: 'var' | 'let', r: Rewriter): t.Statement[] {
  const { body } = r;
  const statements: t.Statement[] = [];
  if (body.mostTemps + body.locals > 0)
    statements.push(
      t.variableDeclaration(
        kind,
        tempsOf(body, r).map((temp) => t.variableDeclarator(temp)),
      ),
    );
  if (body.frame?.isUsed && body.frame !== body.parent?.frame) {
    if (enclosing) enclosing.isUsed = true;
    const isAccessor = t.isMethod(body.node) && (body.node.kind === 'get' || body.node.kind === 'set');
    const frame = isAccessor
      ? r.runtime('enterAccessor', [t.stringLiteral(body.name)])
      : r.runtime('enter', enclosing ? [r.name(enclosing.name)] : []);
    statements.push(declare(kind, r.name(body.frame.name), frame));
  }
  return statements;
}

/** Lets the monitor tell two calls that ask the same question from two that do not. */
function noteArguments({ params }: t.Function, r: Rewriter): t.Statement[] {
  const { frame, asks } = r.body;
  const names = params.filter((param) => t.isIdentifier(param) && param.name !== 'this') as t.Identifier[];
  if (!asks || !frame?.isUsed || names.length < params.length || names.length === 0 || names.length > MOST_ARGUMENTS)
    return [];
  return [
    t.expressionStatement(r.runtime('given', [r.name(frame.name), ...names.map(({ name }) => t.identifier(name))])),
  ];
}

/** Parameters and fields have no statement to declare temporaries in. */
function initialiser(node: t.Expression, name: string, isEarly: boolean, r: Rewriter): t.Expression {
  const body = { ...newBody(name, r.body, false), isEarly };
  const value = within(body, r, () => r.visit(node));
  return body.mostTemps === 0 ? value : t.callExpression(t.arrowFunctionExpression(tempsOf(body, r), value), []);
}

/** `if (isDone) return 200; …; return 200` tells its caller nothing. */
function answersAlike(node: t.Function): boolean {
  const statements = node.body.type === 'BlockStatement' ? node.body.body : [];
  const last = statements.at(-1);
  if (!t.isReturnStatement(last) || !last.argument || t.isIdentifier(last.argument)) return false;
  const exits = statements.flatMap((each) => (t.isIfStatement(each) ? [each.consequent] : []));
  const ends = exits
    .map((exit) => (t.isBlockStatement(exit) ? exit.body.at(-1) : exit))
    .filter((end) => t.isReturnStatement(end));
  return ends.length > 0 && ends.every((end) => t.isNodesEquivalent(end, last));
}

function nameOf(node: t.Function, r: Rewriter): string {
  if ('key' in node) return node.key.type === 'PrivateName' ? `#${node.key.id.name}` : r.textOf(node.key);
  return ('id' in node && node.id?.name) || r.functionNames.get(node) || '';
}

/** A compiler turns a generator into a callback that switches on where it left off. All its calls are one call of the original. */
function isResumedStep(node: t.Function): boolean {
  if (node.body.type !== 'BlockStatement' || node.body.body.length !== 1) return false;
  let [statement] = node.body.body;
  if (statement.type === 'WhileStatement' || statement.type === 'ForStatement') statement = statement.body;
  if (statement.type === 'BlockStatement' && statement.body.length === 1) [statement] = statement.body;
  if (statement.type !== 'SwitchStatement' || !statement.cases.every(({ test }) => t.isLiteral(test))) return false;
  const state =
    statement.discriminant.type === 'AssignmentExpression' ? statement.discriminant.right : statement.discriminant;
  return (
    t.isNumericLiteral(statement.cases[0]?.test, { value: 0 }) &&
    t.isMemberExpression(state) &&
    t.isNodesEquivalent(state.object, node.params[0])
  );
}

function marker(node: t.Node, r: Rewriter): t.Statement[] {
  const { code, unit, markText } = r.options;
  if (!markText || node.start == null || node.end == null) return [];
  const skipped =
    'static' in node && node.static
      ? (/^static(?:\s|\/\*[^]*?\*\/|\/\/.*)*/.exec(code.slice(node.start, node.end))?.[0].length ?? 0)
      : 0;
  return [t.expressionStatement(t.stringLiteral(textMarker(unit, node.start + skipped, node.end)))];
}

export function leave(
  value: t.Expression | null | undefined,
  r: Rewriter,
  hook: 'leave' | 'wait' = 'leave',
): t.Expression | null | undefined {
  const { frame } = r.body;
  // Only a call can have made this function the current caller.
  if (!frame?.makesCalls) return value;
  return r.runtime(hook, [r.name(frame.name), ...(value ? [value] : [])]);
}

function rewriteFunction(node: t.Function, r: Rewriter): t.Node {
  if (node.body.type === 'BlockStatement' && node.body.directives.some(({ value }) => value.value === 'use asm'))
    return node;
  if ('computed' in node && node.computed) r.children(node, ['key']);
  const outer = r.body;
  const ownName = nameOf(node, r);
  const inputs = r.callbackInputs.get(node);
  const isStep = inputs !== undefined && isResumedStep(node);
  if (inputs && node.params.length > 0) outer.asks = true;
  const name = ownName || (outer.parent ? outer.name : '');
  const isEarly = node.type === 'FunctionDeclaration' && !outer.parent && r.isModule;
  const body = newBody(name, outer, r.options.selected);
  const enclosing = !t.isMethod(node) && (outer.parent || inputs) ? outer.frame : undefined;
  body.node = node;
  body.lineage = isStep ? outer.lineage : enclosing ? [node, ...outer.lineage] : [node];
  if (isStep) {
    body.frame = outer.frame;
    r.variables.get(node.params[0])!.isPrivate = true;
  }
  body.tearsDown = r.options.selected && (r.teardownHandlers.has(node) || namesTeardown(name));
  if (r.usesAtomics) body.waiting = waitingFlags(node.body, r.variables);
  body.initialises =
    ('kind' in node && node.kind === 'constructor') ||
    (!node.async &&
      !node.generator &&
      !t.isMethod(node) &&
      node.type !== 'ArrowFunctionExpression' &&
      /^[A-Z]/.test(ownName));
  body.answersAlike = r.options.selected && answersAlike(node);
  const readsParameters = canReadParameters(node, r);
  node.params = node.params.map((param) =>
    rewritePattern(param, inputs ? [...inputs, WAIT] : [], r, undefined, (value) =>
      initialiser(value, name, isEarly, r),
    ),
  );

  const home = node.body;
  const block =
    home.type === 'BlockStatement' ? home : placed(t.blockStatement([placed(t.returnStatement(home), home)]), home);
  within(body, r, () => {
    const parameters = readsParameters ? readParameters(node, r) : [];
    const statements = withToken(home, r, () => rewriteStatements(block.body, r));
    const last = t.isReturnStatement(statements.at(-1)) ? undefined : leave(undefined, r);
    const start = isEarly ? [t.expressionStatement(t.callExpression(r.name('init'), []))] : [];
    block.body = [
      ...marker(node, r),
      ...start,
      ...prologue(enclosing, 'var', r),
      ...(isStep ? [] : noteArguments(node, r)),
      ...parameters,
      ...statements,
      ...(last ? [t.expressionStatement(last)] : []),
    ];
  });
  // What a callback returns is likely to come out of the call that it is passed to.
  if (inputs) for (const item of body.results.flat()) r.flow.mention(item);
  node.body = block;
  if (node.type === 'ArrowFunctionExpression') node.expression = false;
  return node;
}

function rewriteClass(node: t.Class, r: Rewriter): t.Node {
  if ('declare' in node && node.declare) return node;
  const outer = r.superClass;
  r.superClass = node.superClass;
  for (const member of node.body.body)
    if (t.isClassPrivateMethod(member, { kind: 'get' })) r.privateGetters.add(`#${member.key.id.name}`);
  r.children(node, ['superClass', 'body']);
  r.superClass = outer;
  const text = marker(node, r);
  if (text.length > 0) node.body.body.push(t.staticBlock(text));
  return node;
}

function field(node: t.ClassProperty | t.ClassPrivateProperty | t.ClassAccessorProperty, r: Rewriter): t.Node {
  if ('computed' in node && node.computed) r.children(node, ['key']);
  if (!node.value) return node;
  r.functionNames.set(unwrap(node.value), r.textOf(node.key));
  node.value = initialiser(node.value, r.textOf(node.key), false, r);
  return node;
}

function staticBlock(node: t.StaticBlock, r: Rewriter): t.Node {
  within(newBody('static', r.body, false), r, () => {
    const statements = withToken(node, r, () => rewriteStatements(node.body, r));
    node.body = [...prologue(undefined, 'var', r), ...statements];
  });
  return node;
}

function suspend(node: t.AwaitExpression | t.YieldExpression, r: Rewriter): t.Node {
  r.children(node);
  r.flow.mention(WAIT);
  r.body.asks = true;
  const awaited = node.argument && r.flow.originOf(unwrap(node.argument));
  if (awaited) r.flow.define(node, awaited);
  if (node.argument && !('delegate' in node && node.delegate)) node.argument = leave(node.argument, r, 'wait')!;
  return node;
}

export const functionSteps: Steps = {
  FunctionDeclaration: rewriteFunction,
  FunctionExpression: rewriteFunction,
  ArrowFunctionExpression: rewriteFunction,
  ObjectMethod: rewriteFunction,
  ClassMethod: rewriteFunction,
  ClassPrivateMethod: rewriteFunction,
  ClassDeclaration: rewriteClass,
  ClassExpression: rewriteClass,
  ClassProperty: field,
  ClassPrivateProperty: field,
  ClassAccessorProperty: field,
  StaticBlock: staticBlock,
  AwaitExpression: suspend,
  YieldExpression: suspend,
  ThrowStatement(node, r) {
    r.flow.answer([]);
    return r.children(node);
  },
  ReturnStatement(node, r) {
    if (!r.options.selected) return r.children(node);
    const isVerdict = t.isBinaryExpression(node.argument)
      ? /^(?:[<>]=?|[=!]==?)$/.test(node.argument.operator)
      : t.isUnaryExpression(node.argument, { operator: '!' });
    r.body.results.push(r.collect(node, 'argument'));
    if (isVerdict) r.flow.judge(r.body.results.at(-1)!);
    r.flow.result(r.body.results.at(-1)!);
    if (node.argument && !r.body.answersAlike) r.flow.answer(r.body.results.at(-1)!);
    // A bare return from an async generator takes one tick less than one with a value.
    if (node.argument) node.argument = leave(node.argument, r);
    return node;
  },
};
