/** Patterns in parameters, such as `({ id }) => …`, read properties of an argument before the body starts. */
import * as t from '@babel/types';
import { readNamedParts, rewritePattern } from './patterns';
import type { Rewriter } from './rewriter';
import { contains, placed, unwrap } from './syntax';

function patternOf(parameter: t.Node): t.ObjectPattern | undefined {
  const node = unwrap(parameter.type === 'AssignmentPattern' ? parameter.left : parameter);
  return node.type === 'ObjectPattern' ? node : undefined;
}

/** Whether evaluating a default value runs no code and names no variable, so that it makes no difference where it stands. */
function isInertDefault(node: t.Node): boolean {
  if (t.isTemplateLiteral(node)) return node.expressions.length === 0;
  if (t.isObjectExpression(node)) return node.properties.length === 0;
  if (t.isArrayExpression(node)) return node.elements.length === 0;
  return t.isLiteral(node);
}

/** An arrow has no `arguments`, so its patterns have to move into its body, if that changes nothing. */
function canMovePatterns(node: t.Function, r: Rewriter): boolean {
  const runsCode = (part: t.Node): boolean =>
    part.type === 'ArrayPattern' ||
    (part.type === 'AssignmentPattern' && !isInertDefault(part.right)) ||
    (part.type === 'ObjectProperty' && part.computed);
  const isRedeclared = (name: t.Node): boolean => r.variables.get(name)?.isRedeclared ?? true;
  // Without the original text, code that reads a function's parameters from its source would be misled.
  return (
    r.options.markText &&
    !node.params.some((parameter) => contains(parameter, runsCode)) &&
    !node.params.some((parameter) => Object.values(t.getBindingIdentifiers(parameter)).some(isRedeclared))
  );
}

/** The engine words its error for a missing argument differently from one for a missing variable, so it is given one. */
function failIfMissing(parameter: t.Node, { properties }: t.ObjectPattern, argument: () => t.Expression): t.Statement {
  const [first] = properties;
  const unused = t.identifier('_');
  const withDefault = (like: t.Node, target: t.Identifier | t.ObjectPattern): t.Pattern | t.Identifier =>
    like.type === 'AssignmentPattern' ? t.assignmentPattern(target, t.numericLiteral(0)) : target;
  const stub = t.objectPattern(
    first?.type === 'ObjectProperty'
      ? [t.objectProperty(t.cloneNode(first.key), withDefault(first.value, unused))]
      : [],
  );
  const isMissing = (value: t.Expression): t.Expression => t.binaryExpression('===', argument(), value);
  return t.ifStatement(
    t.logicalExpression('||', isMissing(t.nullLiteral()), isMissing(t.unaryExpression('void', t.numericLiteral(0)))),
    t.expressionStatement(
      t.callExpression(t.arrowFunctionExpression([withDefault(parameter, stub)], t.numericLiteral(0)), [argument()]),
    ),
  );
}

/** Decides, before the parameters are rewritten, whether their patterns can be recorded. */
export function canReadParameters(node: t.Function, r: Rewriter): boolean {
  // A generator's body starts later than its parameters are read.
  if (!r.options.selected || node.generator || !node.params.some(patternOf)) return false;
  if (node.type === 'ArrowFunctionExpression') return canMovePatterns(node, r);
  return !r.rebindsArguments && !t.isIdentifier(node.params[0], { name: 'this' });
}

/** The statements that record the reads. Call it while the function's body is current. */
export function readParameters(node: t.Function, r: Rewriter): t.Statement[] {
  return node.params.flatMap((parameter, i): t.Statement[] => {
    const pattern = patternOf(parameter);
    if (!pattern) return [];
    const isMoved = node.type === 'ArrowFunctionExpression';
    const argument = (): t.Expression =>
      isMoved ? r.name(`p${i}`) : t.memberExpression(t.identifier('arguments'), t.numericLiteral(i), true);
    let hooks: t.Expression[] = [];
    const reads = r.flow.collect(() => (hooks = readNamedParts(pattern, argument, r)));
    rewritePattern(pattern, reads, r, undefined, (value) => value);
    const recorded = hooks.map((hook) => t.expressionStatement(hook));
    if (!isMoved) return recorded;
    if (parameter.type === 'AssignmentPattern') parameter.left = r.name(`p${i}`);
    else node.params[i] = placed(r.name(`p${i}`), parameter);
    const declaration = t.variableDeclaration('var', [t.variableDeclarator(pattern, argument())]);
    return [
      placed(failIfMissing(parameter, pattern, argument), parameter),
      ...recorded,
      placed(declaration, parameter),
    ];
  });
}
