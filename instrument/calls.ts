/** Calls tell the agent where they are made from, once their arguments are known, and what collection they use. */
import * as t from '@babel/types';
import { SiteFlag } from '../vocabulary/sites';
import { accumulates, flowInto, isBuiltIn, withInertReads } from './accesses';
import { atomicsMethod, storesDerivedValue } from './atomics';
import type { Items } from './flow';
import { rewriteMerge } from './merges';
import { ARRAY_WRITERS, KEYED_WRITERS, isCollectionMethod, isMemoryMethod, takesKey, wholeAccessOf } from './methods';
import { readAll } from './patterns';
import { isReflection, rewriteReflection } from './reflection';
import type { Rewriter, Steps } from './rewriter';
import type { SiteDraft } from './site-table';
import { type Member, engineText, makesCalls, placed, propertyName, rootOf, unwrap } from './syntax';
import { namesRelease, namesTeardown } from './teardown';

type Call = t.CallExpression | t.NewExpression;

/** For calls that optional chains were lowered to: the callee as the program wrote it, and a receiver already taken. */
export const lowered = new WeakMap<t.Node, { text: string; receiver?: () => t.Expression }>();

const ASSERTION = /(?:^|\.)(?:assert\w*|ok|strict)$/;
/** Also as compilers spell an import: `(0 , _globals.expect)`. */
const JUDGE = /(?:^|[._ ])(?:assert|expect\)?$)/;
const WEB_STREAM = /^(?:Readable|Writable|Transform)Stream$/;

/** The text of a call that Node would quote if it were `assert.ok`, with its later lines indented as Node has them. */
function assertionText(node: Call, callee: string, r: Rewriter): string | undefined {
  const mayLackMessage =
    node.arguments.length === 1 || (node.arguments.length === 2 && t.isIdentifier(node.arguments[1]));
  if (
    node.type !== 'CallExpression' ||
    !mayLackMessage ||
    !t.isExpression(node.arguments[0]) ||
    !ASSERTION.test(callee) ||
    node.start == null
  )
    return undefined;
  const indent = new RegExp(`\\r?\\n[ \\t]{0,${node.loc?.start.column ?? 0}}`, 'g');
  return r.options.code.slice(node.start, node.end!).replace(indent, '\n  ');
}

/** The name of the web stream class that a call may construct. */
function streamClassOf(node: Call, r: Rewriter): t.Identifier | undefined {
  const named = node.type === 'NewExpression' ? node.callee : node.callee.type === 'Super' ? r.superClass : undefined;
  return t.isIdentifier(named) && WEB_STREAM.test(named.name) && t.isExpression(node.arguments[0])
    ? t.identifier(named.name)
    : undefined;
}

/** Whether the engine would spell the callee as the program did. */
function isUnchanged(node: t.Node, r: Rewriter): boolean {
  if (r.isOwn(node) || node.type === 'SequenceExpression' || node.type === 'ConditionalExpression') return false;
  if (node.type === 'MemberExpression') return isUnchanged(node.object, r) && isUnchanged(node.property, r);
  return node.type !== 'CallExpression' || isUnchanged(node.callee, r);
}

function rewriteArguments(node: Call, callee: string, inputs: Items, r: Rewriter): Items {
  const [first] = node.arguments;
  for (const argument of node.arguments.map(unwrap)) {
    if (!t.isFunction(argument)) continue;
    r.callbackInputs.set(argument, inputs);
    if (t.isStringLiteral(first) && namesTeardown(first.value)) r.teardownHandlers.add(argument);
  }
  const items = r.collect(node, 'arguments');
  if (r.options.selected && JUDGE.test(callee)) r.flow.judge(items);
  return items;
}

/** Notes what a call's name says of it. `operands` are its receiver and its arguments. */
function noteTeardown(site: SiteDraft, callee: string, operands: Items, r: Rewriter): void {
  if (!r.options.selected) return;
  const name = callee.slice(callee.lastIndexOf('.') + 1);
  if (!namesRelease(name)) return;
  r.flow.release(operands);
  // `clearTimeout` and the like are as common in everyday work as in a shutdown.
  if (namesTeardown(name) && !/^clear[A-Z]/.test(name)) site.flags |= SiteFlag.Teardown;
}

function wrapLastArgument(node: Call, wrap: (last: t.Expression) => t.Expression): void {
  const last = node.arguments.at(-1)!;
  if (last.type === 'SpreadElement') last.argument = wrap(last.argument);
  else node.arguments[node.arguments.length - 1] = wrap(last as t.Expression);
}

function nothing(): t.Expression {
  return t.numericLiteral(0);
}

/** Calls without a receiver to look at: plain functions, constructors and the built-ins' static functions. */
function plainCall(node: Call, r: Rewriter, name: string, isAtomic: boolean = false): t.Expression {
  const callee = (node.callee = unwrap(node.callee));
  const text = lowered.get(node)?.text ?? engineText(callee);
  const root = rootOf(callee);
  const [source, streamClass] = [assertionText(node, text, r), streamClassOf(node, r)];
  const isFixed =
    callee.type === 'MemberExpression' &&
    !callee.computed &&
    (isAtomic || isBuiltIn(root, r) || (node.type === 'NewExpression' && root.type === 'Identifier'));
  const inputs = isFixed ? [] : r.collect(node, 'callee');
  r.flow.dereference(callee);
  const [before, core] = r.split(node.callee as t.Expression);
  node.callee = core;
  const isOfBuiltIn = isBuiltIn(root, r);
  const isTrivial = isOfBuiltIn && /^(?:Math\.|Number|String|Boolean|Symbol|require$)/.test(text);
  const isMemory = isAtomic || (isFixed && isMemoryMethod(name));
  const flags =
    (r.body.waiting?.get(node) ?? 0) |
    (isAtomic && r.discarded.has(node) ? SiteFlag.Unused : 0) |
    (isMemory && storesDerivedValue(node, name) ? SiteFlag.Derived : 0);
  const site =
    isMemory || (r.options.selected && !isTrivial)
      ? r.site(
          'call',
          node,
          name,
          flags,
          isAtomic && node.arguments.length > 1 ? cellText(node, r) : r.textOf(callee) || text,
        )
      : undefined;
  const [first, , stored] = node.arguments;
  const rivals = isAtomic && name === 'store' && stored ? r.flow.rivalsOf(r.variables.get(unwrap(stored))) : [];
  let value: Items = [];
  withInertReads(text.startsWith('console.') || undefined, r, () => {
    value = r.flow.collect(() => {
      if (text === 'Object.assign' && r.options.selected && isOfBuiltIn && rewriteMerge(node, r)) return;
      if (r.options.selected && isOfBuiltIn && rewriteReflection(node, text, r)) return;
      rewriteArguments(node, text, site ? [site, ...inputs] : inputs, r);
      const way = isOfBuiltIn && wholeAccessOf(text);
      if (way && t.isExpression(first))
        node.arguments[0] = readAll(
          node.arguments[0] as t.Expression,
          first,
          r,
          way,
          text === 'Object.assign' ? 'write' : 'read',
        );
    });
  });
  if (r.variables.get(callee)?.kind === 'param') r.flow.result(value);
  if (streamClass) node.arguments[0] = r.runtime('underlying', [streamClass, node.arguments[0]]);
  if (site) {
    r.flow.sink(site, [...value, ...inputs, ...rivals]);
    r.flow.define(node, site);
    noteTeardown(site, text, [...value, ...inputs], r);
  }
  if (site && !r.arithmetic.has(r.variables.get(callee)!)) {
    if (node.arguments.length > 0) wrapLastArgument(node, (last) => r.hook('at', site, [last]));
    else before.push(r.hook('at', site, [nothing()]));
  }
  const receiver = lowered.get(node)?.receiver;
  if (
    node.type === 'CallExpression' &&
    (receiver ||
      (source !== undefined && r.isSimple(core)) ||
      (core.type !== 'SequenceExpression' && !isUnchanged(core, r)))
  ) {
    return r.beside(
      before,
      checkedCall(node, core, receiver?.() ?? t.unaryExpression('void', nothing()), text, source, r),
    );
  }
  return r.beside(before, node);
}

function cellText({ arguments: [array, index] }: Call, r: Rewriter): string {
  return `${r.textOf(array)}[${r.textOf(index)}]`;
}

function checkedCall(
  node: t.CallExpression,
  callee: t.Expression,
  receiver: t.Expression,
  text: string,
  source: string | undefined,
  r: Rewriter,
): t.CallExpression {
  const texts = (source === undefined ? [text] : [text, source]).map((each) => t.stringLiteral(each));
  return r.runtime('call', [r.runtime('fn', [callee, ...texts]), receiver, ...node.arguments]);
}

function methodSite(node: t.CallExpression, callee: Member, name: string, r: Rewriter): SiteDraft | undefined {
  const isCollection = isCollectionMethod(name);
  if (!isCollection && !isMemoryMethod(name) && !r.options.selected) return undefined;
  const object = r.textOf(callee.object);
  const isKeyed = takesKey(name) && node.arguments.length > 0;
  const text = isKeyed
    ? `${object}[${r.textOf(node.arguments[0])}]`
    : isCollection || isMemoryMethod(name)
      ? object
      : r.textOf(callee);
  const isInert = name === 'push' ? r.discarded.has(node) : name === 'get' && r.inertText === text;
  if (isInert && name === 'get') r.inertReads++;
  // In a chain that spans lines, the call is on the line of its name.
  const place = callee.property.loc && callee.property.loc.start.line !== node.loc?.start.line ? callee.property : node;
  return r.site('call', place, name, (isKeyed ? SiteFlag.Keyed : 0) | (isInert ? SiteFlag.Inert : 0), text);
}

function methodCall(node: t.CallExpression, callee: Member, r: Rewriter): t.Expression {
  const text = lowered.get(node)?.text ?? engineText(callee);
  const name = propertyName(callee) ?? '';
  const source = assertionText(node, text, r);
  const original = (callee.object = unwrap(callee.object));
  const site = methodSite(node, callee, name, r);
  const isLate = site !== undefined && node.arguments.length === 0 && makesCalls(original);
  r.flow.dereference(original);
  const isCaught = name === 'catch' || (name === 'then' && node.arguments.length > 1);
  const inputs = r.catching(isCaught, () => r.collect(callee, 'object'));
  const [before, object] = r.split(callee.object as t.Expression);
  callee.object = object;
  const isCollection = site !== undefined && isCollectionMethod(name);
  // A function kept in a property is state too, which a lock may swap.
  const readsMethod = callee.computed || (!isCollection && (r.options.selected || object.type === 'ThisExpression'));
  const isRebuilt =
    source !== undefined ||
    !isUnchanged(object, r) ||
    (!r.isSimple(object) && (isCollection || isLate || callee.computed)) ||
    (callee.computed && !r.isSimple(callee.property));
  const [first, receiver] = isRebuilt || r.isSimple(object) ? r.keep(object, isRebuilt) : [object, undefined];
  const early = isRebuilt ? [first] : before;
  if (isRebuilt) callee.object = receiver!();
  // Which function this read finds decides what runs.
  let pick: SiteDraft | undefined;
  if (callee.computed) {
    r.children(callee, ['property']);
    pick = r.site('read', callee, '', SiteFlag.Keyed);
    const hook = (key: t.Expression): t.Expression => r.hook('key', pick!, [receiver!(), key]);
    if (r.isSimple(callee.property)) early.push(hook(r.copy(callee.property as t.Expression)));
    else callee.property = hook(callee.property as t.Expression);
  } else if (readsMethod && receiver) {
    pick = r.site('read', callee, name, SiteFlag.Guard | SiteFlag.Dereferenced);
    early.push(r.hook('get', pick, [receiver()]));
  }

  let value: Items = [];
  const selfText =
    site && name === 'set' && r.discarded.has(node) && node.arguments[1] && accumulates(node.arguments[1])
      ? site.text
      : undefined;
  if (name === 'push' && r.discarded.has(node)) discardUpdates(node, r);
  if (withInertReads(selfText, r, () => (value = rewriteArguments(node, text, site ? [site, ...inputs] : inputs, r))))
    site!.flags |= SiteFlag.Inert;
  const mutates = ARRAY_WRITERS.has(name) || KEYED_WRITERS.has(name);
  if (mutates && original.type === 'Identifier') flowInto(t.memberExpression(original, t.identifier(name)), value, r);
  if (site) {
    r.flow.scoped(() => {
      r.flow.decide(pick ? [pick] : []);
      r.flow.sink(site, mutates ? value : [...value, ...inputs]);
    });
    r.flow.define(node, site);
    noteTeardown(site, name, [...value, ...inputs], r);
    hookMethod(node, site, isCollection ? receiver : undefined, early, r);
  }
  if (!isRebuilt) return r.beside(before, node);
  callee.loc = undefined;
  const call = placed(checkedCall(node, callee, receiver!(), text, source, r), callee.property);
  return r.beside(before, placed(t.sequenceExpression([...early, call]), node));
}

/** In `log.push(count++)` the count is only written down. */
function discardUpdates(node: t.Node, r: Rewriter): void {
  t.traverseFast(node, (inner) => {
    if (t.isFunction(inner)) return t.traverseFast.skip;
    if (inner.type === 'UpdateExpression') r.discarded.add(inner);
    return undefined;
  });
}

function hookMethod(
  node: t.CallExpression,
  site: SiteDraft,
  receiver: (() => t.Expression) | undefined,
  early: t.Expression[],
  r: Rewriter,
): void {
  const [first] = node.arguments;
  let key = nothing;
  if (receiver && takesKey(site.key) && t.isExpression(first))
    [node.arguments[0], key] = r.keep(first, node.arguments.length > 1 && first.type === 'Identifier');
  const hook = (last: t.Expression): t.Expression =>
    receiver ? r.hook('use', site, [receiver(), key(), last]) : r.hook('at', site, [last]);
  if (node.arguments.length === 0) early.push(hook(nothing()));
  else if (node.arguments.length > 1 || key === nothing) wrapLastArgument(node, hook);
  else wrapLastArgument(node, (last) => r.hook('use', site, [receiver!(), last, key()]));
}

function call(node: t.CallExpression, r: Rewriter): t.Expression {
  const callee = (node.callee = unwrap(node.callee));
  r.hasDynamicImport ||= callee.type === 'Import';
  if (callee.type === 'Import' || callee.type === 'V8IntrinsicIdentifier' || t.isIdentifier(callee, { name: 'eval' }))
    return r.children(node, ['arguments']);
  // In `(a?.b)()` the parentheses keep the receiver, which no rewriting of the chain could.
  if (callee.type === 'OptionalMemberExpression') return r.children(node, ['arguments']);
  const atomic = r.usesAtomics ? atomicsMethod(node, r.variables) : undefined;
  if (atomic !== undefined) return plainCall(node, r, atomic, true);
  if (callee.type !== 'MemberExpression') return plainCall(node, r, '');
  if (callee.object.type === 'Super' || callee.object.type === 'MetaProperty') return r.children(node, ['arguments']);
  if (!callee.computed && isBuiltIn(callee.object, r)) return plainCall(node, r, propertyName(callee)!);
  if (isBuiltIn(rootOf(callee), r) && isReflection(engineText(callee)))
    return plainCall(node, r, propertyName(callee)!);
  return methodCall(node, callee, r);
}

/** A tag is called too. The hook goes round the last value of its template, or before it all if there is none. */
function taggedCall(node: t.TaggedTemplateExpression, r: Rewriter): t.Expression {
  const tag = unwrap(node.tag);
  const text = r.textOf(tag);
  const value = r.flow.collect(() => {
    if (tag.type === 'MemberExpression') node.tag = r.children(tag, tag.computed ? ['object', 'property'] : ['object']);
    else if (tag.type !== 'OptionalMemberExpression') r.children(node, ['tag']);
    r.children(node, ['quasi']);
  });
  if (!r.options.selected) return node;
  const site = r.site('call', node, '', SiteFlag.None, text);
  const values = node.quasi.expressions as t.Expression[];
  r.flow.sink(site, value);
  if (values.length === 0) return r.beside([r.hook('at', site, [nothing()])], node);
  values.push(r.hook('at', site, [values.pop()!]));
  return node;
}

export const callSteps: Steps = {
  CallExpression: call,
  NewExpression: (node, r) => plainCall(node, r, ''),
  TaggedTemplateExpression: taggedCall,
};
