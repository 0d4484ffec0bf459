/** How a function waits for atomic cells. Code that tries once and gives up cannot deadlock, and a short nap loses no wake-up. */
import * as t from '@babel/types';
import { SiteFlag } from '../vocabulary/sites';
import { type Variables, atomicsMethod } from './atomics';
import { contains, isExit, unwrap } from './syntax';

type Loop = t.WhileStatement | t.DoWhileStatement | t.ForStatement;

function isLoop(node: t.Node): node is Loop {
  return node.type === 'WhileStatement' || node.type === 'DoWhileStatement' || node.type === 'ForStatement';
}

/** The nodes of one function that match, leaving out the functions inside it. */
function partsOf<Part extends t.Node>(root: t.Node, matches: (node: t.Node) => boolean): Part[] {
  const parts: Part[] = [];
  contains(root, (node) => matches(node) && !parts.push(node as Part));
  return parts;
}

class Waiting {
  readonly flags = new Map<t.Node, number>();
  private readonly calls: t.CallExpression[];

  constructor(
    private readonly body: t.Node,
    private readonly variables: Variables,
  ) {
    this.calls = this.callsIn(body);
    for (const call of this.calls)
      if (this.methodOf(call) === 'notify' && this.numberOf(call.arguments[2]) === 1)
        this.add([call], SiteFlag.WakesOne);
    for (const branch of this.calls.length > 0 ? partsOf<t.IfStatement>(body, t.isIfStatement) : [])
      this.flagLoneStore(branch);
    this.flagAsyncPoll();
    if (this.calls.length === 0 || contains(body, (node) => node.type === 'AwaitExpression')) return;
    const loops = partsOf<Loop>(body, (node) => isLoop(node) && this.spins(node));
    const waits = this.calls.filter((call) => this.methodOf(call) === 'wait');
    if (loops.length > 0 || waits.some((wait) => wait.arguments.length < 4)) this.add(this.calls, SiteFlag.Retries);
    for (const loop of loops) this.flagLoop(loop);
    for (const wait of waits) this.flagWait(wait);
  }

  private methodOf(node: t.Node): string | undefined {
    return atomicsMethod(node, this.variables);
  }

  private callsIn(root: t.Node): t.CallExpression[] {
    return partsOf(root, (node) => this.methodOf(node) !== undefined);
  }

  private add(calls: readonly t.Node[], flag: SiteFlag): void {
    for (const call of calls) this.flags.set(call, (this.flags.get(call) ?? 0) | flag);
  }

  private numberOf(node: t.Node | undefined): number | undefined {
    const variable = node && this.variables.get(node);
    const value =
      variable?.isConstant && t.isVariableDeclarator(variable.declaration) ? variable.declaration.init : node;
    return t.isNumericLiteral(value) ? value.value : undefined;
  }

  /** A store, or a call made for its effect, may give up a lock, as in `if (!tryLock(b)) unlock(a)`. */
  private mayLetGo({ body }: Loop): boolean {
    const isEffect = (node: t.Node): boolean =>
      t.isExpressionStatement(node) &&
      t.isCallExpression(node.expression) &&
      (this.methodOf(node.expression) ?? 'store') === 'store';
    return contains(body, isEffect);
  }

  private spins(loop: Loop): boolean {
    return loop.test && !t.isLiteral(loop.test) && this.callsIn(loop.test).length > 0
      ? true
      : (!loop.test ||
          t.isLiteral(loop.test) ||
          this.callsIn(loop.body).some((call) => this.methodOf(call) === 'wait')) &&
          !this.mayLetGo(loop) &&
          !(t.isForStatement(loop) && loop.update);
  }

  /** Whether an expression is just what an `Atomics.load` gave, at once or through a variable. */
  private isLoaded(side: t.Node): boolean {
    const node = unwrap(side);
    if (t.isAssignmentExpression(node)) return this.isLoaded(node.right);
    const declaration = this.variables.get(node)?.declaration;
    return this.methodOf((t.isVariableDeclarator(declaration) && declaration.init) || node) === 'load';
  }

  private compares(test: t.Node | null | undefined, operator: RegExp): test is t.BinaryExpression {
    return (
      t.isBinaryExpression(test) &&
      operator.test(test.operator) &&
      (this.isLoaded(test.left) || this.isLoaded(test.right))
    );
  }

  private flagLoop(loop: Loop): void {
    const calls = this.callsIn(loop);
    const loads = calls.filter((call) => this.methodOf(call) === 'load');
    const test = loop.test && unwrap(loop.test);
    if (!this.mayLetGo(loop)) this.add(calls, SiteFlag.Stalls);
    const leavesOnEqual = (node: t.Node): boolean =>
      t.isIfStatement(node) && this.compares(unwrap(node.test), /^===?$/) && contains(node.consequent, isExit);
    const onlyWaits = loads.length === 1 && calls.every((call) => /^(?:load|wait)$/.test(this.methodOf(call)!));
    const endsOnEqual =
      test && !t.isLiteral(test)
        ? this.compares(test, /^!==?$/)
        : partsOf(loop.body, isExit).filter((exit) => !t.isThrowStatement(exit)).length === 1 &&
          contains(loop.body, leavesOnEqual);
    if (onlyWaits && endsOnEqual) this.add(loads, SiteFlag.AwaitsEqual);
    const draw = this.calls[this.calls.indexOf(calls[0]) - 1];
    if (onlyWaits && endsOnEqual && draw && this.methodOf(draw) === 'add' && this.isDrawnFor(draw, loop))
      this.add([draw], SiteFlag.DrawsTicket);
    const waitsOutZero = t.isUnaryExpression(test, { operator: '!' })
      ? this.isLoaded(test.argument)
      : this.compares(test, /^===?$/) && this.numberOf(test.right) === 0;
    if (onlyWaits && waitsOutZero) this.add(loads, SiteFlag.WaitsOnZero);
  }

  /** A function that goes back to `waitAsync` until one load gives one exact value, in a loop or by being called again. */
  private flagAsyncPoll(): void {
    const [load, wait, ...rest] = this.calls;
    if (!wait || rest.length > 0 || this.methodOf(load) !== 'load' || this.methodOf(wait) !== 'waitAsync') return;
    const has = (root: t.Node): boolean => contains(root, (node) => node === wait);
    const goesOnUntilEqual = (node: t.Node): boolean =>
      t.isIfStatement(node)
        ? this.compares(unwrap(node.test), /^===?$/) && contains(node.consequent, isExit) && !has(node.consequent)
        : isLoop(node) && this.compares(node.test, /^!==?$/) && has(node.body);
    if (contains(this.body, goesOnUntilEqual)) this.add([load], SiteFlag.AwaitsEqual);
  }

  /** Whether the loop waits for another cell to reach what the call returned. */
  private isDrawnFor(draw: t.CallExpression, loop: Loop): boolean {
    const isTicket = (node: t.Node): boolean =>
      t.isVariableDeclarator(this.variables.get(node)?.declaration, { init: draw });
    return contains(loop, (node) => this.compares(node, /^[=!]==?$/) && (isTicket(node.left) || isTicket(node.right)));
  }

  /** A branch that stores a constant, and at most tells of it. */
  private flagLoneStore({ consequent, alternate }: t.IfStatement): void {
    const steps = (t.isBlockStatement(consequent) ? consequent.body : [consequent]).map((step) =>
      t.isExpressionStatement(step) ? step.expression : step,
    );
    const [store, ...rest] = steps.filter((step) => this.methodOf(step) !== 'notify');
    const isConstant =
      t.isCallExpression(store) && this.methodOf(store) === 'store' && this.numberOf(store.arguments[2]) !== undefined;
    if (isConstant && rest.length === 0 && !alternate) this.add([store], SiteFlag.Contained);
  }

  private flagWait(wait: t.CallExpression): void {
    const [array, index, expected, timeout] = wait.arguments;
    const onSameCell = this.calls.filter(
      ({ arguments: [otherArray, otherIndex] }) =>
        t.isNodesEquivalent(otherArray, array) && t.isNodesEquivalent(otherIndex, index),
    );
    const isEndless = timeout === undefined || t.isIdentifier(timeout, { name: 'Infinity' });
    // A time-out that ends in an error only turns a hang into a crash.
    const isFatal =
      contains(this.body, (node) => t.isStringLiteral(node, { value: 'timed-out' })) &&
      contains(this.body, (node) => t.isThrowStatement(node));
    if (isEndless) this.add([wait], SiteFlag.Endless);
    if (isEndless || isFatal) this.add(onSameCell, SiteFlag.Sleeps);
    if (isEndless || isFatal) this.add([wait], SiteFlag.Stalls);
    if (this.numberOf(expected) === 0) this.add(onSameCell, SiteFlag.WaitsOnZero);
  }
}

/** The names of a file's functions and methods that can sleep for good, such as a condition's `wait`. */
export function sleepersIn(program: t.Node, variables: Variables): Set<string> {
  const names = new Set<string>();
  t.traverseFast(program, (node) => {
    const [id, value] = t.isVariableDeclarator(node)
      ? [node.id, node.init]
      : t.isMethod(node)
        ? [node.key, node]
        : t.isFunctionDeclaration(node)
          ? [node.id, node]
          : [];
    if (!t.isIdentifier(id) || !t.isFunction(value)) return;
    if ([...waitingFlags(value.body, variables).values()].some((flags) => flags & SiteFlag.Sleeps)) names.add(id.name);
  });
  return names;
}

/** Whether a loop only calls one of those while something is 0, as in `while (count[0] === 0) notEmpty.wait()`. */
export function sleepsWhileZero({ test, body }: t.WhileStatement, sleepers: ReadonlySet<string>): boolean {
  const statement = t.isBlockStatement(body) && body.body.length === 1 ? body.body[0] : body;
  if (!t.isExpressionStatement(statement) || !t.isCallExpression(statement.expression)) return false;
  const { callee } = statement.expression;
  const name = t.isMemberExpression(callee) ? callee.property : callee;
  const isZero =
    t.isUnaryExpression(test, { operator: '!' }) ||
    (t.isBinaryExpression(test) && /^===?$/.test(test.operator) && t.isNumericLiteral(test.right, { value: 0 }));
  return isZero && t.isIdentifier(name) && sleepers.has(name.name);
}

/** The flags of the `Atomics` calls in a function's body. */
export function waitingFlags(body: t.Node, variables: Variables): ReadonlyMap<t.Node, number> {
  return new Waiting(body, variables).flags;
}
