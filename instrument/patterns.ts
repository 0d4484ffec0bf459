/** Destructuring and spread: reads of the value taken apart, and writes to the targets. */
import * as t from '@babel/types';
import { SiteFlag } from '../vocabulary/sites';
import { assign, flowInto, isBuiltIn, targetOf, writeSite } from './accesses';
import type { Items } from './flow';
import type { WholeAccess } from './hooks';
import type { Rewriter, Steps } from './rewriter';
import type { SiteDraft } from './site-table';
import { unwrap } from './syntax';

/** Fresh values, which nobody else can have written. */
function isFresh(node: t.Node): boolean {
  return (
    t.isLiteral(node) ||
    node.type === 'ArrayExpression' ||
    node.type === 'ObjectExpression' ||
    node.type === 'NewExpression'
  );
}

/** Applies a hook that returns its operand, beside the operand where that can be repeated. */
function through(value: t.Expression, r: Rewriter, hook: (operand: t.Expression) => t.Expression): t.Expression {
  const [before, core] = r.split(value);
  return r.isSimple(core) ? r.beside([...before, hook(r.copy(core))], core) : r.beside(before, hook(core));
}

/** With a default or a member as its first target, a pattern fails as a plain read does, after that member's operands. */
function namesItsValue({ properties: [first] }: t.ObjectPattern): boolean {
  if (!first || (first.type === 'ObjectProperty' && first.computed)) return true;
  const { type } = unwrap(first.type === 'RestElement' ? first.argument : first.value);
  return type !== 'MemberExpression' && type !== 'AssignmentPattern';
}

/** Where a hook will stand in for the expression, the engine's message would name the hook. */
export function keepingMessage(
  value: t.Expression,
  original: t.Node,
  use: t.ObjectPattern | 'pattern' | 'loop',
  r: Rewriter,
): t.Expression {
  const node = unwrap(original);
  const [before, core] = r.split(value);
  if (isFresh(node) || r.isSimple(core)) return value;
  let message =
    node.type === 'CallExpression'
      ? `${r.spellingOf(node).slice(0, -'(...)'.length)} is not a function or its return value is not iterable`
      : `${r.spellingOf(node)} is not iterable`;
  if (use === 'pattern' && node.type !== 'CallExpression' && node.type !== 'Identifier') message = '';
  if (typeof use === 'object') {
    if (!namesItsValue(use)) return value;
    const [first] = use.properties;
    const key =
      first?.type === 'ObjectProperty' &&
      !first.computed &&
      (first.key as t.Identifier | t.StringLiteral | t.NumericLiteral);
    const name = key ? `property '${key.type === 'Identifier' ? key.name : key.value}' of ` : '';
    message = `Cannot destructure ${name}'${r.spellingOf(node)}' as it is `;
  }
  return r.beside(before, r.runtime('some', [core, t.stringLiteral(message)]));
}

/** Records an access to all of `value`, which has been rewritten from `original`. */
export function readAll(
  value: t.Expression,
  original: t.Node,
  r: Rewriter,
  way: WholeAccess,
  kind: 'read' | 'write' = 'read',
): t.Expression {
  if (isFresh(unwrap(original))) return value;
  // The expression's value is still that of its own site.
  const site = r.site(kind, { ...original }, way);
  return through(value, r, (operand) => r.hook('all', site, [operand]));
}

/** Copies the value for hooks that run inside the pattern, and leaves a variable in place for the engine to name. */
function setAside(value: t.Expression, r: Rewriter): [value: t.Expression, again: () => t.Expression] {
  const [before, core] = r.split(value);
  const [first, again] = r.keep(r.isSimple(core) ? r.copy(core) : core, true);
  return [r.beside([...before, first], r.isSimple(core) ? core : again()), again];
}

/** Hooks for the properties that a pattern takes by name, at any depth. `value` gives what it takes apart, with no effect. */
export function readNamedParts(pattern: t.ObjectPattern, value: () => t.Expression, r: Rewriter): t.Expression[] {
  return pattern.properties.flatMap((property) => {
    if (property.type === 'RestElement') return [r.hook('all', r.site('read', property, 'copy'), [value()])];
    if (property.computed || property.key.type !== 'Identifier') return [];
    const { name } = property.key;
    return [
      r.hook('get', r.site('read', property, name, 0, `{ ${name} }`), [value()]),
      ...readNestedParts(property, value, r),
    ];
  });
}

function nestedPattern(property: t.Node): t.ObjectPattern | undefined {
  if (property.type !== 'ObjectProperty' || property.computed || property.key.type !== 'Identifier') return undefined;
  const inner = property.value.type === 'AssignmentPattern' ? property.value.left : property.value;
  return inner.type === 'ObjectPattern' ? inner : undefined;
}

function readNestedParts(property: t.ObjectProperty, holder: () => t.Expression, r: Rewriter): t.Expression[] {
  const pattern = nestedPattern(property);
  const part = (): t.Expression => r.runtime('peek', [holder(), t.stringLiteral((property.key as t.Identifier).name)]);
  return pattern ? readNamedParts(pattern, part, r) : [];
}

function readParts(pattern: t.Node, value: t.Expression, original: t.Node, r: Rewriter): t.Expression {
  if (pattern.type === 'ArrayPattern')
    return readAll(keepingMessage(value, original, 'pattern', r), original, r, 'values');
  if (
    pattern.type !== 'ObjectPattern' ||
    isFresh(unwrap(original)) ||
    isBuiltIn(original, r) ||
    (t.isCallExpression(original) && t.isIdentifier(original.callee, { name: 'require' }))
  )
    return value;
  r.flow.dereference(unwrap(original));
  value = keepingMessage(value, original, pattern, r);
  let whole: (() => t.Expression) | undefined;
  for (const property of pattern.properties) {
    if (property.type === 'RestElement') {
      value = readAll(value, original, r, 'copy');
    } else if (!property.computed && property.key.type === 'Identifier') {
      const site = r.site('read', property, property.key.name, 0, `${r.textOf(original)}.${property.key.name}`);
      value = through(value, r, (operand) => r.hook('get', site, [operand]));
      if (!nestedPattern(property)) continue;
      if (!whole) [value, whole] = setAside(value, r);
      const [before, core] = r.split(value);
      value = r.beside([...before, ...readNestedParts(property, whole, r)], core);
    } else if (property.key.type !== 'PrivateName') {
      if (!whole) [value, whole] = setAside(value, r);
      const site = r.site('read', property, '', SiteFlag.Keyed, `${r.textOf(original)}[${r.textOf(property.key)}]`);
      if (property === pattern.properties[0] && !property.computed) {
        // A computed first key would change when and how the pattern fails.
        const [before, core] = r.split(value);
        value = r.beside([...before, r.hook('key', site, [whole(), r.copy(property.key)])], core);
      } else {
        property.key = r.hook('key', site, [whole(), r.visit(property.key)]);
        property.computed = true;
      }
    }
  }
  return value;
}

/** Rewrites a pattern that receives `items`, and collects in `after` the hooks for the variables that it assigns. */
export function rewritePattern<T extends t.Node>(
  pattern: T,
  items: Items,
  r: Rewriter,
  after?: t.Expression[],
  expression: (node: t.Expression) => t.Expression = (node) => r.visit(node),
): T {
  const node: t.Node = unwrap(pattern);
  const inner = <U extends t.Node>(part: U): U => rewritePattern(part, items, r, after, expression);
  if (node.type === 'ArrayPattern') {
    node.elements = node.elements.map((element) => element && inner(element));
  } else if (node.type === 'ObjectPattern') {
    // In `const { a, b } = state`, `a` does not depend on the read of `b`.
    const reads = node.properties.map((property) => r.flow.originOf(property));
    node.properties = node.properties.map((property, i) => {
      const own = items.filter((item) => item === reads[i] || !reads.some((read) => read === item));
      return rewritePattern(property, own, r, after, expression);
    });
  } else if (node.type === 'ObjectProperty') {
    r.flow.alias(r.variables.get(node.value), node);
    if (node.computed) node.key = expression(node.key as t.Expression);
    node.value = inner(node.value);
  } else if (node.type === 'RestElement') {
    node.argument = inner(node.argument);
  } else if (node.type === 'AssignmentPattern') {
    node.right = expression(node.right);
    node.left = inner(node.left);
  } else if (node.type === 'TSParameterProperty') {
    node.parameter = inner(node.parameter);
  } else {
    flowInto(node, items, r);
    if (after) writeTo(node, items, r, after);
  }
  return node as T;
}

function writeTo(node: t.Node, items: Items, r: Rewriter, after: t.Expression[]): void {
  const target = targetOf(node, r);
  if (!target) return;
  const site: SiteDraft = writeSite(target, 0, r);
  r.flow.sink(site, [...items, ...target.chosenBy]);
  target.touch(site);
  if (target.node.type === 'Identifier') after.push(...target.before);
  else target.node.object = r.beside(target.before, target.node.object as t.Expression);
}

function assignment(node: t.AssignmentExpression, r: Rewriter): t.Expression {
  if (node.left.type !== 'ObjectPattern' && node.left.type !== 'ArrayPattern') return assign(node, r);
  const original = node.right;
  r.spellingOf(original);
  const items = r.flow.collect(() => (node.right = readParts(node.left, r.visit(original), original, r)));
  const after: t.Expression[] = [];
  node.left = rewritePattern(node.left, items, r, after);
  const [before, right] = r.split(node.right);
  node.right = right;
  if (after.length === 0) return r.beside(before, node);
  const [first, again] = r.keep(node, true);
  return t.sequenceExpression([...before, first, ...after, again()]);
}

function declaration(node: t.VariableDeclaration, r: Rewriter): t.Node {
  if (node.declare) return node;
  node.declarations = node.declarations.flatMap((declarator) => {
    const { id, init } = declarator;
    if (init && id.type === 'Identifier') {
      r.functionNames.set(unwrap(init), id.name);
      r.flow.alias(r.variables.get(id), unwrap(init));
    }
    if (init && id.type !== 'Identifier') r.spellingOf(init);
    const items = init ? r.flow.collect(() => (declarator.init = readParts(id, r.visit(init), init, r))) : [];
    declarator.id = rewritePattern(id, items, r);
    const [before, value] = init && id.type !== 'Identifier' ? r.split(declarator.init!) : [[], init];
    if (before.length === 0) return [declarator];
    // An empty pattern gives the hooks a place, and the engine's message can still name the value.
    declarator.init = value;
    return [
      t.variableDeclarator(t.objectPattern([]), t.sequenceExpression([...before, t.numericLiteral(0)])),
      declarator,
    ];
  });
  return node;
}

function spread(node: t.SpreadElement, r: Rewriter, way: WholeAccess = 'values'): t.SpreadElement {
  const { argument } = node;
  node.argument = readAll(r.visit(argument), argument, r, way);
  return node;
}

function array(node: t.ArrayExpression, r: Rewriter): t.Node {
  node.elements = node.elements.map((part) => {
    if (part?.type !== 'SpreadElement') return part && r.visit(part);
    r.spellingOf(part.argument);
    return {
      ...part,
      argument: readAll(keepingMessage(r.visit(part.argument), part.argument, 'loop', r), part.argument, r, 'values'),
    };
  });
  return node;
}

function object(node: t.ObjectExpression, r: Rewriter): t.Node {
  node.properties = node.properties.map((part) =>
    part.type === 'SpreadElement' ? spread(part, r, 'copy') : r.visit(part),
  );
  return node;
}

function property(node: t.ObjectProperty, r: Rewriter): t.Node {
  if (node.shorthand && t.isIdentifier(node.key, { name: '__proto__' })) return node;
  if (!node.computed && node.key.type === 'Identifier') r.functionNames.set(unwrap(node.value), node.key.name);
  r.children(node, node.computed ? ['key', 'value'] : ['value']);
  if (node.value.type !== 'Identifier') node.shorthand = false;
  return node;
}

export const patternSteps: Steps = {
  AssignmentExpression: assignment,
  VariableDeclaration: declaration,
  SpreadElement: spread,
  ArrayExpression: array,
  ObjectExpression: object,
  ObjectProperty: property,
};
