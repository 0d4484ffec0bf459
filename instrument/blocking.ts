/** Tells code that waits for a cell from code that tries once and gives up, which cannot deadlock. */
import * as t from '@babel/types';
import { contains, propertyName, unwrap } from './syntax';

function atomicsMethod(node: t.Node): string | undefined {
  const callee = node.type === 'CallExpression' ? unwrap(node.callee) : undefined;
  return callee?.type === 'MemberExpression' && t.isIdentifier(callee.object, { name: 'Atomics' }) ? propertyName(callee) : undefined;
}

function spins(node: t.Node): boolean {
  if (node.type !== 'WhileStatement' && node.type !== 'DoWhileStatement' && node.type !== 'ForStatement') return false;
  if (node.test && !t.isLiteral(node.test)) return contains(node.test, (inner) => atomicsMethod(inner) !== undefined);
  // An endless loop that also calls something else, or stores, is backing off.
  return !contains(node.body, (inner) => inner.type === 'CallExpression' && (atomicsMethod(inner) ?? 'store') === 'store');
}

export function waitsForCells(body: t.Node): boolean {
  const waitsForEver = (node: t.Node): boolean => atomicsMethod(node) === 'wait' && (node as t.CallExpression).arguments.length < 4;
  return contains(body, (node) => spins(node) || waitsForEver(node)) && !contains(body, (node) => node.type === 'AwaitExpression');
}

export function storesDerivedValue(call: t.CallExpression | t.NewExpression, method: string): boolean {
  return method === 'add' || method === 'sub' || (method === 'compareExchange' && t.isBinaryExpression(call.arguments[3]) && /^[+-]$/.test(call.arguments[3].operator));
}
