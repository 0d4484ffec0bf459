/** Functions such as `(x, y) => y * width + x` record nothing and call nobody, so they need not be told who calls them. */
import * as t from '@babel/types';
import { contains, unwrap } from './syntax';
import type { Names, Variable } from './variables';

const PLAIN_NODE =
  /^(?:(?:Numeric|BigInt|Boolean)Literal|(?:Binary|Unary|Logical|Conditional|Assignment|Update|Parenthesized)Expression|(?:Block|Expression|If|Return)Statement|VariableDeclarator|TSTypeAnnotation|TS\w+Keyword)$/;

function functionOf({ isConstant, identifier, declaration }: Variable): t.Function | undefined {
  const isNamed = t.isVariableDeclarator(declaration) && declaration.id === identifier && declaration.init;
  const node = isNamed ? unwrap(declaration.init!) : declaration;
  return isConstant && t.isFunction(node) && !node.async && !node.generator ? node : undefined;
}

function isArithmetic(node: t.Node, names: Names): boolean {
  const isOfMath = (member: t.Node): boolean =>
    t.isMemberExpression(member, { computed: false }) &&
    t.isIdentifier(member.object, { name: 'Math' }) &&
    !names.variables.has(member.object);
  if (node.type === 'Identifier') return !names.variables.get(node)?.home && !names.assignedGlobals.has(node.name);
  if (node.type === 'CallExpression') return isOfMath(node.callee);
  if (node.type === 'VariableDeclaration') return !node.kind.includes('using');
  if ('operator' in node && /^(?:in|instanceof|delete)$/.test(node.operator!)) return false;
  return PLAIN_NODE.test(node.type) || isOfMath(node);
}

/** The variables that always hold such a function. Call it before anything is rewritten. */
export function arithmeticFunctionsIn(names: Names): Set<Variable> {
  const found = new Set<Variable>();
  for (const [node, variable] of names.variables) {
    const fn = node === variable.identifier ? functionOf(variable) : undefined;
    if (fn && ![...fn.params, fn.body].some((part) => contains(part, (inner) => !isArithmetic(inner, names))))
      found.add(variable);
  }
  return found;
}
