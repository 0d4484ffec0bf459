/** Lowers an optional chain to conditionals and ordinary links, which the other steps then rewrite. */
import * as t from '@babel/types';
import { remove } from './accesses';
import { lowered } from './calls';
import type { Rewriter, Steps } from './rewriter';
import { engineText, placed, unwrap } from './syntax';

type Link = t.OptionalMemberExpression | t.OptionalCallExpression;

function isLink(node: t.Node): node is Link {
  return node.type === 'OptionalMemberExpression' || node.type === 'OptionalCallExpression';
}

function innerOf(link: Link): t.Expression {
  return link.type === 'OptionalMemberExpression' ? link.object : link.callee;
}

function linksOf(chain: Link): Link[] {
  const links = [chain];
  for (let inner = innerOf(chain); !inner.extra?.parenthesized && isLink(unwrap(inner)); inner = innerOf(links[0]))
    links.unshift(unwrap(inner) as Link);
  return links;
}

function lower(
  links: Link[],
  start: t.Expression,
  finish: (last: t.Expression) => t.Expression,
  skipped: t.Expression,
  r: Rewriter,
): t.Expression {
  let value = start;
  for (let i = 0; i < links.length; i++) {
    const link = links[i];
    if (link.optional && (i > 0 || !r.isOwn(value))) return guard(links.slice(i), value, finish, skipped, r);
    const known = lowered.get(link);
    value = placed<t.Expression>(
      link.type === 'OptionalMemberExpression'
        ? { type: 'MemberExpression', object: value, property: link.property, computed: link.computed }
        : { type: 'CallExpression', callee: value, arguments: link.arguments },
      link,
    );
    if (link.type === 'OptionalCallExpression') lowered.set(value, known ?? { text: engineText(link.callee) });
  }
  return finish(value);
}

function guard(
  links: Link[],
  value: t.Expression,
  finish: (last: t.Expression) => t.Expression,
  skipped: t.Expression,
  r: Rewriter,
): t.Expression {
  const [link] = links;
  let first!: t.Expression;
  let again!: () => t.Expression;
  const tested = r.flow.collect(() => {
    const setUp: t.Expression[] = [];
    if (link.type === 'OptionalCallExpression' && value.type === 'MemberExpression') {
      let receiver = (): t.Expression => t.thisExpression();
      if (value.object.type !== 'Super') {
        const original = value.object;
        [setUp[0], receiver] = r.keep(r.visit(original), true);
        value.object = placed(receiver(), original);
      }
      lowered.set(link, { text: engineText(link.callee), receiver });
    }
    [first, again] = r.keep(r.visit(value), true);
    if (setUp.length > 0) first = t.sequenceExpression([...setUp, first]);
  });
  r.flow.test(tested);
  const isMissing = t.logicalExpression(
    '||',
    t.binaryExpression('===', first, t.nullLiteral()),
    t.binaryExpression('===', again(), undefinedValue()),
  );
  const present = again();
  present.start = value.start;
  present.end = value.end;
  const rest = r.flow.scoped(() => {
    r.flow.decide(tested);
    return lower(links, present, finish, skipped, r);
  });
  return placed(t.conditionalExpression(isMissing, t.cloneNode(skipped), rest), value);
}

function undefinedValue(): t.Expression {
  return t.unaryExpression('void', t.numericLiteral(0));
}

function chain(node: Link, r: Rewriter): t.Expression {
  const links = linksOf(node);
  const start = unwrap(innerOf(links[0]));
  // `(a?.b)?.()` keeps a receiver across the parentheses.
  if (links[0].type === 'OptionalCallExpression' && start.type === 'OptionalMemberExpression') return node;
  const finish = (last: t.Expression): t.Expression => {
    if (r.discarded.has(node)) r.discarded.add(last);
    return r.visit(last);
  };
  return lower(links, start, finish, undefinedValue(), r);
}

function unary(node: t.UnaryExpression, r: Rewriter): t.Expression {
  if (node.operator === 'void') r.discarded.add(node.argument);
  const argument = unwrap(node.argument);
  // Beside a hook, a name that does not exist would throw.
  if (node.operator === 'typeof' && argument.type === 'Identifier' && !r.variables.has(argument)) return node;
  if (node.operator !== 'delete') return r.children(node);
  if (argument.type !== 'OptionalMemberExpression') return remove(node, r);
  const links = linksOf(argument);
  return lower(
    links,
    unwrap(innerOf(links[0])),
    (last) => remove(t.unaryExpression('delete', last), r),
    t.booleanLiteral(true),
    r,
  );
}

export const chainSteps: Steps = {
  OptionalMemberExpression: chain,
  OptionalCallExpression: chain,
  UnaryExpression: unary,
};
