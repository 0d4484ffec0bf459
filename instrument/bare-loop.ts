/**
 * A copy of a counted loop with no hooks in it, which the engine compiles as well as the original. The copy stands on the
 * loop's last line, where an error would be given the wrong place. So only plain arithmetic is copied, and it is entered
 * only with operands on which it cannot throw.
 */
import * as t from '@babel/types';
import type { CountedLoop, Rewriter } from './rewriter';
import { unwrap } from './syntax';
import type { Variable } from './variables';

export interface BareLoop {
  test: t.Expression;
  /** Each call gives a node of its own. */
  update: () => t.Expression;
  body: t.Statement;
  /** What must hold on entry. */
  conditions: t.Expression[];
}

const NOT_ARITHMETIC = /^(?:in|instanceof|delete|typeof|&&=|\|\|=|\?\?=)$/;

class Copier {
  isPossible = true;
  readonly conditions = new Map<string, t.Expression>();
  private readonly declared = new Set<Variable | undefined>();

  constructor(
    private readonly counted: CountedLoop,
    private readonly r: Rewriter,
  ) {}

  statement(node: t.Statement): t.Statement {
    if (node.type === 'BlockStatement') return t.blockStatement(node.body.map((each) => this.statement(each)));
    if (node.type === 'ExpressionStatement') return t.expressionStatement(this.expression(node.expression));
    if (node.type !== 'VariableDeclaration' || node.declare || /using/.test(node.kind))
      return t.expressionStatement(this.giveUp());
    const declarators = node.declarations.map(({ id, init }) => {
      if (node.kind !== 'var') this.declared.add(this.r.variables.get(id));
      return t.variableDeclarator(this.number(id) as t.Identifier, init && this.expression(init));
    });
    return t.variableDeclaration(node.kind, declarators);
  }

  /** There is no branch in it, so every variable is past its declaration by the time that it is looked at. */
  expression(expression: t.Node): t.Expression {
    const node = unwrap(expression);
    if ('operator' in node && NOT_ARITHMETIC.test(node.operator!)) return this.giveUp();
    switch (node.type) {
      case 'NumericLiteral':
        return this.r.copy(node);
      case 'Identifier':
        return this.number(node);
      case 'MemberExpression':
        return this.member(node);
      case 'CallExpression':
        return t.callExpression(
          this.ofMath(node.callee),
          node.arguments.map((argument) => this.expression(argument)),
        );
      case 'BinaryExpression':
        return t.binaryExpression(node.operator, this.expression(node.left), this.expression(node.right));
      case 'AssignmentExpression':
        return t.assignmentExpression(node.operator, this.expression(node.left) as t.LVal, this.expression(node.right));
      case 'UnaryExpression':
        return t.unaryExpression(node.operator, this.expression(node.argument));
      case 'UpdateExpression':
        return t.updateExpression(node.operator, this.expression(node.argument), node.prefix);
      default:
        return this.giveUp();
    }
  }

  private member(node: t.MemberExpression): t.Expression {
    if (this.declared.has(this.r.variables.get(unwrap(node.object)))) return this.giveUp();
    const array = this.array(node.object);
    const index = this.counted.indices.get(node);
    if (index)
      return t.memberExpression(array, t.assignmentExpression('=', index(), this.expression(node.property)), true);
    if (node.computed || !t.isIdentifier(node.property, { name: 'length' })) return this.giveUp();
    return t.memberExpression(array, t.identifier('length'));
  }

  private ofMath(callee: t.Node): t.Expression {
    const isOfMath =
      t.isMemberExpression(callee, { computed: false }) &&
      t.isIdentifier(callee.object, { name: 'Math' }) &&
      !this.r.variables.has(callee.object);
    if (!isOfMath || !t.isIdentifier(callee.property)) return this.giveUp();
    const { name } = callee.property;
    this.conditions.set(`Math.${name}`, this.r.runtime('safe', [t.identifier('Math'), t.stringLiteral(name)]));
    return t.memberExpression(t.identifier('Math'), t.identifier(name));
  }

  /** One that other functions change needs its hooks. */
  private variable(name: t.Node): t.Expression {
    const node = unwrap(name);
    const variable = this.r.variables.get(node);
    return variable && !variable.home ? t.identifier((node as t.Identifier).name) : this.giveUp();
  }

  private number(name: t.Node): t.Expression {
    if (!this.declared.has(this.r.variables.get(name))) {
      const type = t.unaryExpression('typeof', this.variable(name));
      this.conditions.set(
        `typeof ${(name as t.Identifier).name}`,
        t.binaryExpression('===', type, t.stringLiteral('number')),
      );
    }
    return this.variable(name);
  }

  private array(name: t.Node): t.Expression {
    const node = this.variable(name);
    this.conditions.set(this.r.spellingOf(node), this.r.runtime('safe', [this.variable(name)]));
    return node;
  }

  /** What it returns fits anywhere, and is thrown away. */
  private giveUp(): t.Expression {
    this.isPossible = false;
    return t.identifier('undefined');
  }
}

/** Call it before the loop is rewritten. */
export function bareCopyOf(loop: t.ForStatement, counted: CountedLoop, r: Rewriter): BareLoop | undefined {
  const copier = new Copier(counted, r);
  const [test, body] = [copier.expression(loop.test!), copier.statement(loop.body)];
  const update = copier.expression(loop.update!);
  if (!copier.isPossible) return undefined;
  return { test, body, update: () => t.cloneNode(update), conditions: [...copier.conditions.values()] };
}
