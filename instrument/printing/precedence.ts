/** How tightly expressions bind. One that binds less tightly than its place asks goes in parentheses. */
import type * as t from '@babel/types';

export enum Binding {
  /** It is in parentheses wherever it stands. */
  None,
  Sequence,
  Assignment,
  Conditional,
  /** The operators of `OPERATORS` follow, in their order. */
  Operator,
  Unary = 20,
  Call,
}

const OPERATORS = [
  '??',
  '||',
  '&&',
  '|',
  '^',
  '&',
  '== != === !==',
  '< > <= >= in instanceof',
  '<< >> >>>',
  '+ -',
  '* / %',
  '**',
];
const BY_OPERATOR = new Map(
  OPERATORS.flatMap((group, rank) => group.split(' ').map((operator) => [operator, Binding.Operator + rank])),
);

export function bindingOfOperator(operator: string): Binding {
  return BY_OPERATOR.get(operator)!;
}

export function bindingOf(node: t.Node, type: t.Node['type']): Binding {
  switch (type) {
    case 'SequenceExpression':
      return Binding.Sequence;
    // In the head of a loop `in` means something else, and so does a `{` at the start of a statement.
    case 'BinaryExpression':
    case 'LogicalExpression':
      return (node as t.Binary).operator === 'in' ? Binding.None : bindingOfOperator((node as t.Binary).operator);
    case 'AssignmentExpression':
      return (node as t.AssignmentExpression).left.type === 'ObjectPattern' ? Binding.None : Binding.Assignment;
    case 'ArrowFunctionExpression':
    case 'YieldExpression':
      return Binding.Assignment;
    case 'ConditionalExpression':
      return Binding.Conditional;
    case 'UnaryExpression':
    case 'UpdateExpression':
    case 'AwaitExpression':
      return Binding.Unary;
    default:
      return Binding.Call;
  }
}

/** In `new a.b().c()` the first call's arguments would be taken for those of `new`. */
export function hasCallInChain(callee: t.Node): boolean {
  if (callee.type === 'MemberExpression') return hasCallInChain(callee.object);
  if (callee.type === 'TaggedTemplateExpression') return hasCallInChain(callee.tag);
  return callee.type.endsWith('CallExpression') || callee.type === 'OptionalMemberExpression';
}
