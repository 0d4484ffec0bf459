/** Reads and writes of variables and properties. Every operator stays the program's own; hooks only wrap operands. */
import * as t from '@babel/types';
import { SiteFlag } from '../vocabulary/sites';
import { atomicsMethod } from './atomics';
import type { Items } from './flow';
import { VARIABLE_PREFIX } from './hooks';
import type { CountedLoop, Rewriter, Steps } from './rewriter';
import type { SiteDraft } from './site-table';
import { type Member, contains, isAnonymousFunction, isSuspension, propertyName, rootOf, unwrap } from './syntax';

/** A place that can be read or written, with its operands already rewritten. */
export interface Target {
  /** To run before `node`. */
  before: t.Expression[];
  node: t.Identifier | Member;
  /** What the choice of place depends on. */
  chosenBy: Items;
  site(kind: 'read' | 'write', flags?: number): SiteDraft;
  /** Records an access that needs no value. */
  touch(site: SiteDraft): void;
  /** Wraps the value that is about to be stored. */
  store(site: SiteDraft, value: t.Expression): t.Expression;
}

/** An undeclared variable is a property of the global object. */
function globalTarget(node: t.Identifier, r: Rewriter): Target {
  const before: t.Expression[] = [];
  const holder = (): t.Expression => r.copy(t.identifier('globalThis'));
  r.assignedKeys.add(node.name);
  return {
    before,
    node,
    chosenBy: [],
    site: (kind, flags) => r.site(kind, node, node.name, flags),
    touch: (site) => before.push(r.hook('get', site, [holder()])),
    store: (site, value) => r.hook('set', site, [holder(), value]),
  };
}

function variableTarget(node: t.Identifier, r: Rewriter): Target | undefined {
  const variable = r.variables.get(node);
  if (!variable && r.assignedGlobals.has(node.name)) return globalTarget(node, r);
  const token = variable?.home && r.token(variable.home);
  if (!token) return undefined;
  const key = `${VARIABLE_PREFIX}${node.name}:${variable.identifier.start}`;
  const before: t.Expression[] = [];
  return {
    before,
    node,
    chosenBy: [],
    site: (kind, flags) => r.site(kind, node, key, flags),
    touch: (site) =>
      before.push(
        site.kind === 'read' && r.body.frame
          ? r.hook('see', site, [r.copy(token)], [r.copy(node)])
          : r.hook('get', site, [r.copy(token)]),
      ),
    store: (site, value) => r.hook('set', site, [r.copy(token), value], [r.copy(node)]),
  };
}

function namedTarget(node: Member, name: string, before: t.Expression[], r: Rewriter): Target {
  return {
    before,
    node,
    chosenBy: [],
    site: (kind, flags) => r.site(kind, node, name, flags),
    touch(site) {
      const object = node.object as t.Expression;
      // The agent cannot look into a private field, so it is handed the value.
      const isHandedOver = name[0] === '#' && site.kind === 'read' && r.body.frame && !r.privateGetters.has(name);
      if (r.isSimple(object) && isHandedOver) before.push(r.hook('see', site, [r.copy(object)], [r.copy(node)]));
      else if (r.isSimple(object)) before.push(r.hook('get', site, [r.copy(object)]));
      else node.object = r.hook('get', site, [object]);
    },
    store(site, value) {
      const [first, again] = r.keep(node.object as t.Expression);
      node.object = first;
      return r.hook('set', site, [again(), value]);
    },
  };
}

function computedTarget(node: Member, before: t.Expression[], r: Rewriter): Target {
  const [first, object] = r.keep(node.object as t.Expression);
  node.object = first;
  const chosenBy = r.collect(node, 'property');
  r.flow.pick(chosenBy);
  return {
    before,
    node,
    chosenBy,
    site: (kind, flags = 0) => r.site(kind, node, '', flags | SiteFlag.Keyed),
    touch(site) {
      const key = node.property as t.Expression;
      if (r.isSimple(first) && r.isSimple(key)) before.push(r.hook('key', site, [object(), r.copy(key)]));
      else node.property = r.hook('key', site, [object(), key]);
    },
    store(site, value) {
      const [key, again] = r.keep(node.property as t.Expression);
      node.property = key;
      return r.hook('put', site, [object(), again(), value]);
    },
  };
}

/** An element in a counted loop, whose hooks run only until the loop is steady. */
function stridingTarget(node: Member, { isSteady, indices, strides }: CountedLoop, r: Rewriter): Target {
  const chosenBy = r.collect(node, 'property');
  r.flow.pick(chosenBy);
  const [array, index] = [(): t.Expression => r.copy(node.object as t.Expression), indices.get(node)!];
  const steps: t.Expression[] = [t.assignmentExpression('=', index(), node.property as t.Expression), index()];
  node.property = { type: 'SequenceExpression', expressions: steps };
  const hook = (method: 'key' | 'put', site: SiteDraft, ...value: t.Expression[]): t.Expression => {
    strides.push({ site, array, index });
    return t.logicalExpression('||', isSteady(), r.hook(method, site, [array(), index(), ...value]));
  };
  return {
    before: [],
    node,
    chosenBy,
    site: (kind, flags = 0) => r.site(kind, node, '', flags | SiteFlag.Keyed),
    touch: (site) => steps.splice(-1, 0, hook('key', site)),
    store(site, value) {
      const [first, again] = r.keep(value, true);
      return t.sequenceExpression([first, hook('put', site, again()), again()]);
    },
  };
}

/**
 * A function that never waits is done with its own `arguments` before any other task can have them. A hook there would
 * make the engine build that object for each call.
 */
function isOfOneCall(object: t.Node, r: Rewriter): boolean {
  const variable = r.variables.get(object);
  if (variable) return variable.isPrivate;
  const { node } = r.body;
  if (object.type !== 'Identifier' || object.name !== 'arguments' || !node) return false;
  return node.type !== 'ArrowFunctionExpression' && !node.async && !node.generator;
}

/** Rewrites the operands in any case; returns nothing if the place itself cannot be shared. */
export function targetOf(node: t.Node, r: Rewriter): Target | undefined {
  if (node.type === 'Identifier') return variableTarget(node, r);
  if (node.type !== 'MemberExpression') return undefined;
  if (node.object.type === 'Super' || node.object.type === 'MetaProperty' || isOfOneCall(node.object, r)) {
    if (node.computed) r.children(node, ['property']);
    return undefined;
  }
  r.flow.dereference(unwrap(node.object));
  const [before, object] = r.split(r.visit(unwrap(node.object)));
  node.object = object;
  if (r.countedLoops.has(node)) return stridingTarget(node, r.countedLoops.get(node)!, r);
  const name = propertyName(node);
  return name === undefined ? computedTarget(node, before, r) : namedTarget(node, name, before, r);
}

/** Whether a write only sets up an object or a module, before anything else can run. */
function initialises(node: t.Node, r: Rewriter): boolean {
  if (node.type !== 'MemberExpression' || node.computed) return false;
  const object = unwrap(node.object);
  if (object.type === 'MemberExpression' && propertyName(object) === 'prototype') return true;
  return r.body.initialises && (!r.body.parent || object.type === 'ThisExpression');
}

export function writeSite(target: Target, flags: number, r: Rewriter): SiteDraft {
  const site = target.site('write', flags);
  if (target.node.type === 'MemberExpression' && site.key !== '') r.assignedKeys.add(site.key);
  return site;
}

/** Notes that a value now lives in a variable, or in an object that a local variable holds. */
export function flowInto(node: t.Node, items: Items, r: Rewriter): void {
  const root = rootOf(node);
  const variable = r.variables.get(root);
  if (!variable || (root !== node && (variable.isModuleLevel || variable.kind === 'param'))) return;
  r.flow.assign(variable, items);
}

/** Whether it folds something into a total, a text or a list, whose order of growth nobody minds. */
export function accumulates(value: t.Node): boolean {
  const inner = unwrap(value);
  const isMath = inner.type === 'CallExpression' && t.isIdentifier(rootOf(inner.callee), { name: 'Math' });
  const isSum = inner.type === 'BinaryExpression' && (inner.operator === '+' || inner.operator === '-');
  return (
    (isMath || isSum || inner.type === 'TemplateLiteral' || inner.type === 'ArrayExpression') &&
    !contains(inner, isSuspension)
  );
}

/** Runs `visit` with reads of `text` marked inert, and says whether there were any. */
export function withInertReads(text: string | true | undefined, r: Rewriter, visit: () => void): boolean {
  const { inertText, inertReads } = r;
  r.inertText = text ?? inertText;
  visit();
  r.inertText = inertText;
  return text !== undefined && r.inertReads > inertReads;
}

export function assign(node: t.AssignmentExpression, r: Rewriter): t.Expression {
  const left = (node.left = unwrap(node.left));
  const name =
    left.type === 'MemberExpression' ? propertyName(left) : left.type === 'Identifier' ? left.name : undefined;
  if (name) r.functionNames.set(unwrap(node.right), name);
  const isSetUp = initialises(left, r);
  const target = targetOf(left, r);
  if (!target || isSetUp) {
    const own = r.variables.get(left);
    if (own && node.operator !== '=') r.flow.mention(own);
    else r.flow.alias(own, unwrap(node.right));
    flowInto(left, r.collect(node, 'right'), r);
    return r.beside(target?.before ?? [], node);
  }
  const isLogical = ['&&=', '||=', '??='].includes(node.operator);
  const isCompound = node.operator !== '=' && !isLogical;
  const isDiscarded = r.discarded.has(node) && !contains(node.right, isSuspension);
  const isCounter = isDiscarded && (node.operator === '+=' || node.operator === '-=');
  const read = node.operator === '=' ? undefined : target.site('read', isCounter ? SiteFlag.Inert : 0);
  r.flow.scoped(() => {
    if (isLogical) {
      r.flow.test([read!]);
      r.flow.decide([read!]);
    }
    let value: Items = [];
    const selfText = isDiscarded && !isLogical && accumulates(node.right) ? r.textOf(left) : undefined;
    const isSelfFed = withInertReads(selfText, r, () => (value = r.collect(node, 'right')));
    const write = writeSite(
      target,
      (isCounter || isSelfFed ? SiteFlag.Inert : 0) | (isCompound ? SiteFlag.Derived : 0),
      r,
    );
    r.flow.sink(write, [...value, ...target.chosenBy, ...(isCompound ? [read!] : [])]);
    flowInto(left, value, r);
    if (left.type === 'Identifier' && isAnonymousFunction(node.right)) target.touch(write);
    else node.right = target.store(write, node.right);
  });
  if (read) target.touch(read);
  return r.beside(target.before, node);
}

function update(node: t.UpdateExpression, r: Rewriter): t.Expression {
  const argument = (node.argument = unwrap(node.argument));
  const target = targetOf(argument, r);
  if (!target) return r.children(node, argument.type === 'Identifier' ? ['argument'] : []);
  const flags = r.discarded.has(node) || r.inertText === true ? SiteFlag.Inert : 0;
  const read = target.site('read', flags);
  const write = writeSite(target, flags | SiteFlag.Derived, r);
  r.flow.sink(write, [read]);
  target.touch(read);
  target.touch(write);
  return r.beside(target.before, node);
}

export function remove(node: t.UnaryExpression, r: Rewriter): t.Expression {
  const argument = (node.argument = unwrap(node.argument));
  if (argument.type !== 'MemberExpression') return argument.type === 'Identifier' ? node : r.children(node);
  const target = targetOf(argument, r);
  if (!target) return node;
  const write = writeSite(target, SiteFlag.Deletes, r);
  r.flow.sink(write, target.chosenBy);
  target.touch(write);
  return r.beside(target.before, node);
}

function read(node: t.Identifier | Member, r: Rewriter): t.Expression {
  const variable = r.variables.get(node);
  if (variable) {
    r.flow.mention(variable);
    r.flow.define(node, variable);
  }
  // Static members of the built-ins, such as Math.PI, are not the program's state.
  if (node.type === 'MemberExpression' && !node.computed && isBuiltIn(node.object, r)) return node;
  const target = targetOf(node, r);
  if (!target) return node;
  if (node.type === 'Identifier' || propertyName(node) !== 'prototype') target.touch(target.site('read'));
  return r.beside(target.before, node);
}

export function isBuiltIn(node: t.Node, r: Rewriter): boolean {
  return (
    node.type === 'Identifier' &&
    !r.variables.has(node) &&
    !r.isOwn(node) &&
    /^(?:[A-Z]|console$|structuredClone$|process$|module$|require$)/.test(node.name)
  );
}

/** A number, or a variable that no other function changes, can be looked at a moment early. */
function isSettled(node: t.Node, r: Rewriter): boolean {
  return t.isNumericLiteral(node) || (r.variables.has(node) && !r.variables.get(node)!.home);
}

function boundLoad(
  node: t.BinaryExpression,
  isLeft: boolean,
  site: SiteDraft,
  limit: t.Node,
  r: Rewriter,
): t.Expression {
  const isPassedAtLimit = (isLeft ? ['<', '>='] : ['>', '<=']).includes(node.operator);
  const shift = isPassedAtLimit ? t.unaryExpression('-', t.numericLiteral(1)) : t.numericLiteral(0);
  const operands = [r.siteNumber(site), r.copy(limit as t.Expression), shift];
  return r.beside([r.runtime('bound', operands)], node);
}

function binary(node: t.BinaryExpression, r: Rewriter): t.Expression {
  const isLoad = (side: t.Node): boolean => r.usesAtomics && atomicsMethod(side, r.variables) === 'load';
  const [load, limit] = isLoad(node.right) ? [node.right, node.left] : [node.left, node.right];
  const isBounded = isLoad(load) && /^(?:[<>]=?|[=!]==?)$/.test(node.operator) && isSettled(limit, r);
  r.children(node);
  if (isBounded)
    return boundLoad(
      node,
      load === node.left,
      r.sites.findLast(({ key }) => key === 'load')!,
      limit,
      r,
    );
  if (node.operator !== 'in' || node.left.type === 'PrivateName') return node;
  const site = r.site('read', node, '', SiteFlag.Keyed);
  const [left, key] = r.keep(node.left, true);
  const [right, object] = r.keep(node.right, true);
  node.left = left;
  node.right = t.sequenceExpression([right, r.hook('key', site, [object(), key()]), object()]);
  return node;
}

export const accessSteps: Steps = {
  Identifier: read,
  MemberExpression: read,
  UpdateExpression: update,
  BinaryExpression: binary,
};
