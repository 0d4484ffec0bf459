/** Built-in functions that stand for a property access, such as `Reflect.get(o, k)` and `Object.assign(o, changes)`. */
import * as t from '@babel/types';
import { SiteFlag } from '../vocabulary/sites';
import { flowInto } from './accesses';
import type { Items } from './flow';
import type { Rewriter } from './rewriter';
import { unwrap } from './syntax';

type Access = 'read' | 'store' | 'define' | 'delete' | 'merge';

const ACCESSES = new Map<string, Access>([
  ['Reflect.get', 'read'],
  ['Reflect.has', 'read'],
  ['Reflect.getOwnPropertyDescriptor', 'read'],
  ['Object.getOwnPropertyDescriptor', 'read'],
  ['Object.hasOwn', 'read'],
  ['Object.prototype.hasOwnProperty.call', 'read'],
  ['Reflect.set', 'store'],
  ['Reflect.defineProperty', 'define'],
  ['Object.defineProperty', 'define'],
  ['Reflect.deleteProperty', 'delete'],
  ['Object.assign', 'merge'],
]);

export function isReflection(callee: string): boolean {
  return ACCESSES.has(callee);
}

/**
 * Rewrites the arguments of such a call, so that its hooks run once all are known. Returns false, and leaves them
 * alone, if they have another shape.
 */
export function rewriteReflection(node: t.CallExpression | t.NewExpression, callee: string, r: Rewriter): boolean {
  const access = ACCESSES.get(callee);
  const given = [...node.arguments];
  const isFreshCopy = access === 'merge' && t.isObjectExpression(unwrap(given[0] ?? node));
  if (!access || given.length < (access === 'store' ? 3 : 2) || !given.every((each) => t.isExpression(each)))
    return false;
  const [targetText, keyText] = given.map((each) => r.textOf(each));
  const mentioned: Items[] = [];
  const values = given.map((argument, i) => {
    let visited = argument;
    mentioned.push(r.flow.collect(() => (visited = r.visit(argument))));
    const [first, again] = r.keep(visited, true);
    node.arguments[i] = first;
    return again;
  });
  const [target, key, value] = values;
  const hooks: t.Expression[] = [];
  if (access === 'merge') {
    for (let i = 1; i < given.length; i++)
      if (!t.isObjectExpression(unwrap(given[i])))
        hooks.push(r.hook('all', r.site('read', given[i], 'copy', 0, `...${r.textOf(given[i])}`), [values[i]()]));
  }
  if (access === 'read') {
    hooks.push(r.hook('key', r.site('read', node, '', SiteFlag.Keyed, `${targetText}[${keyText}]`), [target(), key()]));
  } else if (!isFreshCopy) {
    const site =
      access === 'merge'
        ? r.site('write', given[0], 'keys')
        : r.site('write', node, '', SiteFlag.Keyed, `${targetText}[${keyText}]`);
    if (access === 'delete') site.flags |= SiteFlag.Deletes;
    const stored = mentioned.slice(1).flat();
    r.flow.sink(site, stored);
    if (t.isIdentifier(given[0])) flowInto(t.memberExpression(given[0], t.identifier('part')), stored, r);
    if (access === 'merge') hooks.push(...values.slice(1).map((source) => r.hook('merge', site, [target(), source()])));
    else if (access === 'store') hooks.push(r.hook('put', site, [target(), key(), value()]));
    else hooks.push(r.hook('key', site, [target(), key()]));
  }
  const last = given.length - 1;
  node.arguments[last] = t.sequenceExpression([node.arguments[last] as t.Expression, ...hooks, values[last]()]);
  return true;
}
