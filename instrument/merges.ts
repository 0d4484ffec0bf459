/** `Object.assign(target, { a, b })` is a store to each property that the literal names. */
import * as t from '@babel/types';
import { flowInto } from './accesses';
import type { Rewriter } from './rewriter';
import { contains, isSuspension, unwrap } from './syntax';

type NamedProperty = t.ObjectProperty & { key: t.Identifier; value: t.Expression };

function canBeHooked(property: t.Node, isAlone: boolean): property is NamedProperty {
  if (
    !t.isObjectProperty(property, { computed: false }) ||
    !t.isIdentifier(property.key) ||
    property.key.name === '__proto__'
  )
    return false;
  // A function would lose the name that its key gives it, and a wait would come between the other hooks and their stores.
  const value = unwrap(property.value);
  return !t.isFunction(value) && !t.isClass(value) && (isAlone || !contains(value, isSuspension));
}

/** Rewrites the call's arguments, or returns false and leaves them alone if they have another shape. */
export function rewriteMerge(node: t.CallExpression | t.NewExpression, r: Rewriter): boolean {
  const [target, source] = node.arguments;
  if (
    node.arguments.length !== 2 ||
    !t.isExpression(target) ||
    t.isObjectExpression(unwrap(target)) ||
    !t.isObjectExpression(source)
  )
    return false;
  const { properties } = source;
  if (!properties.every((property) => canBeHooked(property, properties.length === 1))) return false;
  const [text, original] = [r.textOf(target), unwrap(target)];
  const [first, object] = r.keep(r.visit(target), true);
  node.arguments[0] = first;
  for (const property of properties) {
    const { name } = property.key;
    const value = r.collect(property, 'value');
    const site = r.site('write', property, name, 0, `${text}.${name}`);
    r.assignedKeys.add(name);
    r.flow.sink(site, value);
    if (original.type === 'Identifier') flowInto(t.memberExpression(original, t.identifier(name)), value, r);
    property.value = r.hook('set', site, [object(), property.value]);
    property.shorthand = false;
  }
  return true;
}
