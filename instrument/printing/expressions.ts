/** Prints expressions and patterns. The program's own parentheses are all kept, since some of them have a meaning. */
import type * as t from '@babel/types';
import { Output, quoted } from './output';
import { Binding, bindingOf, bindingOfOperator, hasCallInChain } from './precedence';

type Call = t.CallExpression | t.OptionalCallExpression | t.NewExpression;
type Member = t.MemberExpression | t.OptionalMemberExpression;
type Keyed = t.ObjectProperty | t.Method | t.ClassProperty | t.ClassPrivateProperty;

export abstract class ExpressionPrinter extends Output {
  protected abstract block(node: t.BlockStatement | t.StaticBlock): void;

  protected expression(node: t.Node, least: Binding = Binding.Assignment): void {
    const { type, loc } = node;
    if (loc) this.reach(loc.start.line);
    const isBraced = type === 'ObjectExpression' || type === 'FunctionExpression' || type === 'ClassExpression';
    if (node.extra?.parenthesized || bindingOf(node, type) < least || (isBraced && this.isAtStatementStart)) {
      this.text += '(';
      this.bare(node);
      this.text += ')';
    } else this.bare(node);
  }

  protected function(node: t.FunctionDeclaration | t.FunctionExpression): void {
    this.text += node.async ? 'async function' : 'function';
    this.text += node.generator ? '* ' : ' ';
    if (node.id) this.expression(node.id);
    this.list('(', node.params, ')');
    this.block(node.body);
  }

  protected class({ id, superClass, body }: t.Class): void {
    this.text += 'class ';
    if (id) this.expression(id);
    if (superClass) {
      this.text += ' extends ';
      this.expression(superClass, Binding.Call);
    }
    this.text += ' {';
    for (const member of body.body) {
      if (member.loc) this.reach(member.loc.start.line);
      if (member.type === 'StaticBlock' || ('static' in member && member.static)) this.text += 'static ';
      if (member.type === 'StaticBlock') this.block(member);
      else if (member.type === 'ClassMethod' || member.type === 'ClassPrivateMethod') this.method(member);
      else this.field(member as t.ClassProperty);
    }
    this.close(body, '}');
  }

  protected close({ loc }: t.Node, bracket: string): void {
    if (loc) this.reach(loc.end.line);
    this.text += bracket;
  }

  protected literal({ value, extra, loc }: t.StringLiteral | t.DirectiveLiteral): void {
    if (loc && extra?.raw) this.quote(extra.raw as string, loc);
    else this.text += quoted(value);
  }

  private bare(node: t.Node): void {
    switch (node.type) {
      case 'Identifier':
        this.text += node.name;
        return;
      case 'MemberExpression':
      case 'OptionalMemberExpression':
        return this.member(node);
      case 'CallExpression':
      case 'OptionalCallExpression':
      case 'NewExpression':
        return this.call(node);
      case 'NumericLiteral':
      case 'BooleanLiteral':
        this.text += node.extra?.raw ?? node.value;
        return;
      case 'BinaryExpression':
      case 'LogicalExpression':
        return this.binary(node);
      case 'StringLiteral':
        return this.literal(node);
      case 'SequenceExpression':
        return this.list('', node.expressions, '', Binding.Sequence);
      case 'ThisExpression':
        this.text += 'this';
        return;
      case 'AssignmentExpression':
      case 'AssignmentPattern':
        this.expression(node.left);
        this.text += node.type === 'AssignmentPattern' ? ' = ' : ` ${node.operator} `;
        return this.expression(node.right);
      case 'UnaryExpression':
        this.text += node.operator === '!' ? '!' : `${node.operator} `;
        return this.expression(node.argument, Binding.Unary);
      case 'ObjectProperty':
        return this.property(node);
      case 'ObjectExpression':
      case 'ObjectPattern':
        this.list('{', node.properties, '');
        return this.close(node, '}');
      case 'FunctionExpression':
        return this.function(node);
      default:
        return this.rare(node);
    }
  }

  private rare(node: t.Node): void {
    switch (node.type) {
      case 'ArrayExpression':
      case 'ArrayPattern':
        return this.list('[', node.elements, node.elements.at(-1) === null ? ',]' : ']');
      case 'NullLiteral':
        this.text += 'null';
        return;
      case 'ArrowFunctionExpression':
        this.list(node.async ? 'async (' : '(', node.params, ') => ');
        if (node.body.type === 'BlockStatement') return this.block(node.body);
        this.startStatement();
        return this.expression(node.body);
      case 'ConditionalExpression':
        this.expression(node.test, Binding.Operator);
        this.text += ' ? ';
        this.expression(node.consequent);
        this.text += ' : ';
        return this.expression(node.alternate);
      case 'UpdateExpression':
        if (node.prefix) this.text += node.operator;
        this.expression(node.argument, Binding.Call);
        if (!node.prefix) this.text += node.operator;
        return;
      case 'TemplateLiteral':
        return this.template(node);
      case 'TaggedTemplateExpression':
        this.expression(node.tag, Binding.Call);
        return this.expression(node.quasi);
      case 'SpreadElement':
      case 'RestElement':
        this.text += '...';
        return this.expression(node.argument);
      case 'AwaitExpression':
        this.text += 'await ';
        return this.expression(node.argument, Binding.Unary);
      case 'YieldExpression':
        this.text += node.delegate ? 'yield* ' : 'yield ';
        return this.afterKeyword(() => node.argument && this.expression(node.argument));
      case 'ObjectMethod':
        return this.method(node);
      case 'ClassExpression':
        return this.class(node);
      default:
        this.text += textOfLeaf(node);
    }
  }

  private list(open: string, items: readonly (t.Node | null)[], close: string, least = Binding.Assignment): void {
    this.text += open;
    for (let i = 0; i < items.length; i++) {
      if (i > 0) this.text += ', ';
      if (items[i]) this.expression(items[i]!, least);
    }
    this.text += close;
  }

  /** What a link of a chain is applied to. An ordinary link ends an optional chain, and `1.x` would be a number. */
  private head(node: t.Node, link: Member | Call): void {
    const { type } = node;
    const isApart =
      link.type === 'NewExpression'
        ? hasCallInChain(node)
        : type === 'OptionalMemberExpression' || type === 'OptionalCallExpression'
          ? !link.type.startsWith('Optional')
          : type === 'NumericLiteral';
    this.expression(node, isApart ? Binding.Call + 1 : Binding.Call);
  }

  private member(node: Member): void {
    this.head(node.object, node);
    const isOptional = node.type === 'OptionalMemberExpression' && node.optional;
    this.text += node.computed ? (isOptional ? '?.[' : '[') : isOptional ? '?.' : '.';
    this.expression(node.property, Binding.Sequence);
    if (node.computed) this.text += ']';
  }

  private call(node: Call): void {
    if (node.type === 'NewExpression') this.text += 'new ';
    this.head(node.callee, node);
    this.list(node.type === 'OptionalCallExpression' && node.optional ? '?.(' : '(', node.arguments, '');
    this.close(node, ')');
  }

  private binary({ left, operator, right }: t.Binary): void {
    // `??` does not mix with `||` and `&&`, and `-a ** b` is no expression.
    const own = operator === '??' ? bindingOfOperator('&&') : bindingOfOperator(operator);
    const isChain = operator !== '??' || (left.type === 'LogicalExpression' && left.operator === '??');
    this.expression(left, operator === '**' ? Binding.Call : isChain ? bindingOfOperator(operator) : own + 1);
    this.text += ` ${operator} `;
    this.expression(right, operator === '**' ? own : own + 1);
  }

  private template({ quasis, expressions }: t.TemplateLiteral): void {
    for (let i = 0; i < quasis.length; i++) {
      this.text += i === 0 ? '`' : '}';
      this.quote(quasis[i].value.raw, quasis[i].loc!);
      this.text += i < expressions.length ? '${' : '`';
      if (i < expressions.length) this.expression(expressions[i], Binding.Sequence);
    }
  }

  private key(node: Keyed): void {
    if ('computed' in node && node.computed) this.list('[', [node.key], ']');
    else this.expression(node.key);
  }

  private property(node: t.ObjectProperty): void {
    const target = node.value.type === 'AssignmentPattern' ? node.value.left : node.value;
    // `{ __proto__ }` makes a property, and `{ __proto__: __proto__ }` does not.
    if (!node.shorthand || node.computed || target.type !== 'Identifier') {
      this.key(node);
      this.text += ': ';
    }
    this.expression(node.value);
  }

  private method(node: t.Method): void {
    // No line break may follow `async`.
    if (!node.computed && node.key.loc) this.reach(node.key.loc.start.line);
    if (node.kind === 'get' || node.kind === 'set') this.text += `${node.kind} `;
    if (node.async) this.text += 'async ';
    if (node.generator) this.text += '*';
    this.key(node);
    this.list('(', node.params, ')');
    this.block(node.body);
  }

  private field(node: t.ClassProperty | t.ClassPrivateProperty): void {
    this.key(node);
    if (node.value) this.list(' = ', [node.value], '');
    this.text += ';';
  }
}

function textOfLeaf(node: t.Node): string {
  switch (node.type) {
    case 'RegExpLiteral':
      return `/${node.pattern}/${node.flags}`;
    case 'BigIntLiteral':
      return node.extra!.raw as string;
    case 'Super':
      return 'super';
    case 'Import':
      return 'import';
    case 'PrivateName':
      return `#${node.id.name}`;
    case 'MetaProperty':
      return `${node.meta.name}.${node.property.name}`;
    default:
      throw new Error(`the printer does not know a ${node.type}`);
  }
}
