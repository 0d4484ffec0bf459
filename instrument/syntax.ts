/** Questions about syntax that need no state. */
import * as t from '@babel/types';

export type Member = t.MemberExpression;

/** Type assertions and parentheses mean nothing at run time. */
export function unwrap<T extends t.Node>(node: T): T {
  let inner: t.Node = node;
  while (
    inner.type === 'TSAsExpression' ||
    inner.type === 'TSSatisfiesExpression' ||
    inner.type === 'TSNonNullExpression' ||
    inner.type === 'TSTypeAssertion' ||
    inner.type === 'TSInstantiationExpression' ||
    inner.type === 'TypeCastExpression' ||
    inner.type === 'ParenthesizedExpression'
  )
    inner = inner.expression;
  return inner as T;
}

/** The name after the dot, if there is one. */
export function propertyName({ computed, property }: Member | t.OptionalMemberExpression): string | undefined {
  if (property.type === 'PrivateName') return `#${property.id.name}`;
  return !computed && property.type === 'Identifier' ? property.name : undefined;
}

/** Such an expression takes its name from what it is assigned to, unless it is wrapped. */
export function isAnonymousFunction(node: t.Node): boolean {
  const inner = unwrap(node);
  return (
    inner.type === 'ArrowFunctionExpression' ||
    ((inner.type === 'FunctionExpression' || inner.type === 'ClassExpression') && !inner.id)
  );
}

export function contains(node: t.Node, matches: (node: t.Node) => boolean): boolean {
  if (matches(node)) return true;
  if (t.isFunction(node)) return false;
  const keys = t.VISITOR_KEYS[node.type] ?? [];
  for (let i = 0; i < keys.length; i++) {
    const child = (node as unknown as Record<string, t.Node | (t.Node | null)[] | null>)[keys[i]];
    if (!Array.isArray(child)) {
      if (child && contains(child, matches)) return true;
    } else for (let j = 0; j < child.length; j++) if (child[j] && contains(child[j]!, matches)) return true;
  }
  return false;
}

export function isSuspension(node: t.Node): boolean {
  return (
    node.type === 'AwaitExpression' || node.type === 'YieldExpression' || (node.type === 'ForOfStatement' && node.await)
  );
}

export function isExit(node: t.Node): boolean {
  return (
    node.type === 'ReturnStatement' ||
    node.type === 'ThrowStatement' ||
    node.type === 'BreakStatement' ||
    node.type === 'ContinueStatement'
  );
}

/** Whether evaluating it can run other instrumented code for certain. */
export function makesCalls(node: t.Node): boolean {
  return contains(node, (inner) => /Call|^New|^Tagged/.test(inner.type) || isSuspension(inner));
}

/** The leftmost name of `a.b[c].d`. */
export function rootOf(node: t.Node): t.Node {
  let root = unwrap(node);
  while (root.type === 'MemberExpression') root = unwrap(root.object);
  return root;
}

/** An expression as V8 spells it in "... is not a function". */
export function engineText(node: t.Node): string {
  const inner = unwrap(node);
  switch (inner.type) {
    case 'Identifier':
      return inner.name;
    case 'ThisExpression':
      return 'this';
    case 'StringLiteral':
      return `"${inner.value}"`;
    case 'NumericLiteral':
    case 'BooleanLiteral':
      return String(inner.value);
    case 'NullLiteral':
      return 'null';
    case 'RegExpLiteral':
      return `/${inner.pattern}/${inner.flags}`;
    case 'ArrayExpression':
      return `[${inner.elements.map((element) => (element ? engineText(element) : '')).join(',')}]`;
    case 'ObjectExpression':
      return `{${'(intermediate value)'.repeat(inner.properties.length)}}`;
    case 'CallExpression':
    case 'OptionalCallExpression':
      return `${engineText(inner.callee)}(...)`;
    case 'BinaryExpression':
    case 'LogicalExpression':
      return `(${engineText(inner.left)} ${inner.operator} ${engineText(inner.right)})`;
    case 'UpdateExpression':
      return inner.prefix
        ? `(${inner.operator}${engineText(inner.argument)})`
        : `(${engineText(inner.argument)}${inner.operator})`;
    case 'AssignmentExpression':
      return engineText(inner.left);
    case 'MemberExpression':
    case 'OptionalMemberExpression': {
      const optional = inner.type === 'OptionalMemberExpression' && inner.optional;
      const name = propertyName(inner) ?? (inner.property.type === 'StringLiteral' ? inner.property.value : undefined);
      const object = engineText(inner.object);
      return name === undefined
        ? `${object}${optional ? '?.' : ''}[${engineText(inner.property)}]`
        : `${object}${optional ? '?' : ''}.${name}`;
    }
    default:
      return '(intermediate value)';
  }
}

/** Gives a new node the place of an old one, which keeps it on that line. */
export function placed<T extends t.Node>(node: T, like: t.Node): T {
  node.loc = like.loc;
  node.start = like.start;
  node.end = like.end;
  return node;
}
