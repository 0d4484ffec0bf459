/** Recognises calls to `Atomics`. */
import * as t from '@babel/types';
import { propertyName, unwrap } from './syntax';
import type { Variable } from './variables';

export type Variables = ReadonlyMap<t.Node, Variable>;

function isAtomics(node: t.Node | null | undefined, variables: Variables): boolean {
  if (!node) return false;
  const declaration = variables.get(node)?.declaration;
  return declaration
    ? t.isVariableDeclarator(declaration) &&
        t.isIdentifier(declaration.id) &&
        t.isIdentifier(declaration.init, { name: 'Atomics' })
    : t.isIdentifier(node, { name: 'Atomics' });
}

/** The method of `Atomics` that a call is to, also under another name. */
export function atomicsMethod(node: t.Node, variables: Variables): string | undefined {
  const callee = node.type === 'CallExpression' ? unwrap(node.callee) : undefined;
  if (callee?.type === 'MemberExpression')
    return isAtomics(callee.object, variables) ? propertyName(callee) : undefined;
  const variable = callee && variables.get(callee);
  const declaration = variable?.isConstant ? variable.declaration : undefined;
  if (!t.isVariableDeclarator(declaration)) return undefined;
  const { id, init } = declaration;
  if (t.isMemberExpression(init))
    return t.isIdentifier(id) && isAtomics(init.object, variables) ? propertyName(init) : undefined;
  const property =
    t.isObjectPattern(id) && isAtomics(init, variables)
      ? id.properties.find((part) => t.isObjectProperty(part) && part.value === variable!.identifier)
      : undefined;
  return t.isObjectProperty(property, { computed: false }) && t.isIdentifier(property.key)
    ? property.key.name
    : undefined;
}

/** Whether a call counts from what the cell holds, as `compareExchange(cell, 0, seen, seen + 1)` and `next(seen)` there do. */
export function storesDerivedValue(call: t.CallExpression | t.NewExpression, method: string): boolean {
  if (method !== 'compareExchange') return method === 'add' || method === 'sub';
  const [, , expected, stored] = call.arguments;
  return t.isCallExpression(stored)
    ? stored.arguments.some((argument) => t.isIdentifier(expected) && t.isIdentifier(argument, { name: expected.name }))
    : t.isBinaryExpression(stored) && /^[+-]$/.test(stored.operator);
}
