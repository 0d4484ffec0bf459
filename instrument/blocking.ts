/** Recognises calls to `Atomics`, and tells code that waits for a cell from code that tries once and gives up, which cannot deadlock. */
import * as t from '@babel/types';
import { contains, propertyName, unwrap } from './syntax';
import type { Variable } from './variables';

type Variables = ReadonlyMap<t.Node, Variable>;

function isAtomics(node: t.Node | null | undefined, variables: Variables): boolean {
  if (!node) return false;
  const declaration = variables.get(node)?.binding.path.node;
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
  const binding = callee && variables.get(callee)?.binding;
  const declaration = binding?.constant ? binding.path.node : undefined;
  if (!t.isVariableDeclarator(declaration)) return undefined;
  const { id, init } = declaration;
  if (t.isMemberExpression(init))
    return t.isIdentifier(id) && isAtomics(init.object, variables) ? propertyName(init) : undefined;
  const property =
    t.isObjectPattern(id) && isAtomics(init, variables)
      ? id.properties.find((part) => t.isObjectProperty(part) && part.value === binding!.identifier)
      : undefined;
  return t.isObjectProperty(property, { computed: false }) && t.isIdentifier(property.key)
    ? property.key.name
    : undefined;
}

function spins(node: t.Node, variables: Variables): boolean {
  if (node.type !== 'WhileStatement' && node.type !== 'DoWhileStatement' && node.type !== 'ForStatement') return false;
  if (node.test && !t.isLiteral(node.test))
    return contains(node.test, (inner) => atomicsMethod(inner, variables) !== undefined);
  // An endless loop that also calls something else, or stores, is backing off.
  return !contains(
    node.body,
    (inner) => inner.type === 'CallExpression' && (atomicsMethod(inner, variables) ?? 'store') === 'store',
  );
}

export function waitsForCells(body: t.Node, variables: Variables): boolean {
  const waitsForEver = (node: t.Node): boolean =>
    atomicsMethod(node, variables) === 'wait' && (node as t.CallExpression).arguments.length < 4;
  return (
    contains(body, (node) => spins(node, variables) || waitsForEver(node)) &&
    !contains(body, (node) => node.type === 'AwaitExpression')
  );
}

export function storesDerivedValue(call: t.CallExpression | t.NewExpression, method: string): boolean {
  return (
    method === 'add' ||
    method === 'sub' ||
    (method === 'compareExchange' &&
      t.isBinaryExpression(call.arguments[3]) &&
      /^[+-]$/.test(call.arguments[3].operator))
  );
}
