/**
 * In a counted loop that calls nothing, an index that is linear in the counter moves by a fixed step. If the
 * first pass shows that the arrays are typed, the other passes skip their hooks, and one hook after the loop covers them.
 */
import * as t from '@babel/types';
import { type BareLoop, bareCopyOf } from './bare-loop';
import type { CountedLoop, Rewriter } from './rewriter';
import { type Member, contains, isExit, isSuspension, placed, unwrap } from './syntax';
import type { Variable } from './variables';

/** A shorter loop is not worth the test for its bare copy. */
const PASSES_BEFORE_COPY = 16;

enum Degree {
  Constant,
  Linear,
  Other,
}

function leavesTheLoopAlone(node: t.Node): boolean {
  if (node.type === 'CallExpression')
    return t.isMemberExpression(node.callee) && t.isIdentifier(node.callee.object, { name: 'Math' });
  return !(
    isExit(node) ||
    isSuspension(node) ||
    t.isLoop(node) ||
    t.isFunction(node) ||
    t.isClass(node) ||
    /Call|^New|^Tagged|^Try|^With|^Switch|^Spread|Pattern$/.test(node.type)
  );
}

class Linearity {
  private readonly degrees = new Map<Variable | undefined, Degree>();
  private readonly own = new Set<Variable | undefined>();

  constructor(
    loop: t.ForStatement,
    counter: t.Node,
    private readonly r: Rewriter,
  ) {
    for (const part of [loop.test!, loop.body]) {
      t.traverseFast(part, (node) => {
        const target = t.isAssignmentExpression(node)
          ? node.left
          : t.isUpdateExpression(node)
            ? node.argument
            : t.isVariableDeclarator(node)
              ? node.id
              : undefined;
        if (target) this.degrees.set(r.variables.get(unwrap(target)), Degree.Other);
      });
    }
    // The hook after the loop cannot see what the loop's head declares.
    if (t.isVariableDeclaration(loop.init))
      for (const { id } of loop.init.declarations) this.own.add(r.variables.get(id));
    if (!this.degrees.has(r.variables.get(counter))) this.degrees.set(r.variables.get(counter), Degree.Linear);
  }

  of(expression: t.Node): Degree {
    const node = unwrap(expression);
    if (node.type === 'NumericLiteral') return Degree.Constant;
    if (node.type === 'Identifier')
      return this.r.variables.has(node)
        ? (this.degrees.get(this.r.variables.get(node)) ?? Degree.Constant)
        : Degree.Other;
    if (node.type !== 'BinaryExpression') return Degree.Other;
    const [left, right] = [this.of(node.left), this.of(node.right)];
    if (node.operator === '+' || node.operator === '-') return Math.max(left, right);
    return node.operator === '*' || left + right === Degree.Constant
      ? Math.min(left + right, Degree.Other)
      : Degree.Other;
  }

  /** The element accesses that every pass makes, with a linear index into one and the same array. */
  accessesIn(node: t.Node): Member[] {
    if (node.type === 'IfStatement' || node.type === 'ConditionalExpression') return this.accessesIn(node.test);
    if (node.type === 'LogicalExpression') return this.accessesIn(node.left);
    if (
      /^Optional/.test(node.type) ||
      t.isUnaryExpression(node, { operator: 'delete' }) ||
      (t.isAssignmentExpression(node) && /^(?:&&|\|\||\?\?)=$/.test(node.operator))
    )
      return [];
    const fields = node as unknown as Record<string, t.Node | (t.Node | null)[] | null>;
    const found = t.VISITOR_KEYS[node.type]
      .flatMap((key) => fields[key] ?? [])
      .flatMap((child) => (child ? this.accessesIn(child) : []));
    if (t.isVariableDeclaration(node, { kind: 'const' }))
      for (const { id, init } of node.declarations) this.degrees.set(this.r.variables.get(id), this.of(init!));
    if (node.type !== 'MemberExpression' || !node.computed || this.of(node.property) === Degree.Other) return found;
    const array = this.r.variables.get(unwrap(node.object));
    return array && !array.home && !this.degrees.has(array) && !this.own.has(array) ? [...found, node] : found;
  }
}

function linearAccessesOf(loop: t.ForStatement, r: Rewriter): Member[] {
  const { test, update, body } = loop;
  const counter = t.isUpdateExpression(update)
    ? update.argument
    : t.isAssignmentExpression(update) && /^[+-]=$/.test(update.operator)
      ? update.left
      : undefined;
  if (
    !test ||
    !counter ||
    (loop.init && contains(loop.init, t.isPattern)) ||
    !r.variables.has(counter) ||
    [test, body].some((part) => contains(part, (node) => !leavesTheLoopAlone(node)))
  )
    return [];
  const linearity = new Linearity(loop, counter, r);
  return t.isAssignmentExpression(update) && linearity.of(update.right) !== Degree.Constant
    ? []
    : linearity.accessesIn(body);
}

function allOf(conditions: t.Expression[]): t.Expression {
  return conditions.reduce((all, condition) => t.logicalExpression('&&', all, condition));
}

/** Goes at the end of the loop's body, and runs the remaining passes. */
function handOver(copy: BareLoop, { isSteady }: CountedLoop, passes: () => t.Identifier): t.Statement {
  const step = (): t.Expression => t.sequenceExpression([copy.update(), t.updateExpression('++', passes())]);
  const isDue = t.binaryExpression('===', passes(), t.numericLiteral(PASSES_BEFORE_COPY));
  return t.ifStatement(
    allOf([isDue, isSteady(), ...copy.conditions]),
    t.blockStatement([t.forStatement(step(), copy.test, step(), copy.body), t.breakStatement()]),
  );
}

/** `rewrite` rewrites the loop in place, as it would any other. */
export function countedLoop(loop: t.ForStatement, r: Rewriter, rewrite: () => void): t.Statement {
  const accesses = linearAccessesOf(loop, r);
  // The short cut has branches of its own.
  if (accesses.length === 0 || r.options.coverage) {
    rewrite();
    return loop;
  }
  const [isSteady, passes] = [r.local(), r.local()];
  const indices = new Map(accesses.map((access) => [access, r.local()]));
  const counted: CountedLoop = { isSteady, indices, strides: [] };
  // Another plugin, such as one for coverage, would not know the copy for the loop.
  const copy = r.options.isPrintedAsItIs ? bareCopyOf(loop, counted, r) : undefined;
  for (const access of accesses) r.countedLoops.set(access, counted);
  rewrite();
  if (copy) loop.body = t.blockStatement([loop.body, handOver(copy, counted, passes)]);
  counted.strides.sort((one, other) => one.site.index - other.site.index);
  const firsts = counted.strides.map(() => r.local());
  const set = (name: t.Identifier, value: t.Expression): t.Expression => t.assignmentExpression('=', name, value);
  const afterFirstPass = t.sequenceExpression([
    ...counted.strides.map(({ index }, i) => set(firsts[i](), index())),
    set(
      isSteady(),
      allOf([t.booleanLiteral(true), ...counted.strides.map(({ array }) => r.runtime('steady', [array()]))]),
    ),
  ]);
  loop.update = t.sequenceExpression([
    loop.update!,
    t.logicalExpression('||', t.updateExpression('++', passes()), afterFirstPass),
  ]);
  const spans = counted.strides.map(({ site, array, index }, i) =>
    r.runtime('span', [r.siteNumber(site), array(), firsts[i](), index(), passes()]),
  );
  return placed(
    t.blockStatement([
      t.expressionStatement(
        t.sequenceExpression([set(isSteady(), t.booleanLiteral(false)), set(passes(), t.numericLiteral(0))]),
      ),
      loop,
      t.ifStatement(isSteady(), t.blockStatement(spans.map((span) => t.expressionStatement(span)))),
    ]),
    loop,
  );
}
