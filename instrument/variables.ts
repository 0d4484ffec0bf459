/** Works out which variable each identifier names, in one walk. Babel's own scopes would cost as much as all the rewriting. */
import * as t from '@babel/types';
import { unwrap } from './syntax';

export interface Variable {
  /** The name where it is first declared. */
  identifier: t.Identifier;
  /** `fixed` is an import, or the name by which a function or a class expression knows itself. */
  kind: 'var' | 'let' | 'const' | 'param' | 'fixed';
  /** The declarator, or whatever else declares it. */
  declaration: t.Node;
  parameterOf: t.Function | undefined;
  isConstant: boolean;
  /** A declaration or a loop's head gives it a value more than once. */
  isRedeclared: boolean;
  /** Set when it is both reassigned and captured: the block whose token stands for its scope. */
  home: t.Node | undefined;
  isModuleLevel: boolean;
  /** It holds an object that belongs to one call alone. */
  isPrivate: boolean;
}

export interface Names {
  /** For each identifier that reads, assigns or declares a variable. */
  variables: Map<t.Node, Variable>;
  /** Every name that is declared, and those at the top of the file. */
  declared: ReadonlySet<string>;
  topLevel: ReadonlySet<string>;
  /** The names that are assigned and never declared, as by `next = …` when its `var` was forgotten. */
  assignedGlobals: ReadonlySet<string>;
  /** The functions that use `this` or `arguments`, which are parameters without being declared. */
  takeUnnamed: ReadonlySet<t.Function>;
}

const GIVEN_TO_MODULES = /^(?:arguments|exports|module|require|__dirname|__filename)$/;
/** The parts of TypeScript that have code in them. */
const TYPED_CODE = /^TS(?:\w+Expression|TypeAssertion|ModuleDeclaration|ExportAssignment)$/;

enum Use {
  Read,
  Assigned,
  /** By a pattern, `++` or a loop's head. */
  Updated,
  Looped,
}

class Scope {
  variables: Map<string, Variable> | undefined = undefined;
  /** The scope that takes this one's `var`s: a function's body, or the file. */
  owner: Scope;

  /** Each turn of a loop has its own copy of a variable from the loop's head, so that scope has no `home`. */
  constructor(
    readonly parent: Scope | undefined,
    readonly home: t.Node | undefined,
    readonly block: t.Node,
    isOwner: boolean = false,
  ) {
    this.owner = isOwner ? this : parent!.owner;
  }
}

class Walk {
  readonly variables = new Map<t.Node, Variable>();
  readonly declared = new Set<string>();
  readonly assignedGlobals = new Set<string>();
  readonly takeUnnamed = new Set<t.Function>();
  private readonly uses: { node: t.Identifier; scope: Scope; use: Use }[] = [];
  /** How many loops of the current function the walk is inside. */
  private loops = 0;
  /** The function that `this` and `arguments` belong to. */
  private receiver: t.Function | undefined;

  /** Call it once every declaration is known. */
  resolve(): void {
    const captured = new Map<Variable, t.Node | undefined>();
    for (const { node, scope, use } of this.uses) {
      let holder: Scope | undefined = scope;
      while (holder && !holder.variables?.has(node.name)) holder = holder.parent;
      if (!holder) {
        if (use === Use.Assigned && !GIVEN_TO_MODULES.test(node.name)) this.assignedGlobals.add(node.name);
        continue;
      }
      const variable = holder.variables!.get(node.name)!;
      this.variables.set(node, variable);
      if (use !== Use.Read) variable.isConstant = false;
      if (use === Use.Looped) variable.isRedeclared = true;
      if (holder.owner !== scope.owner) captured.set(variable, holder.home);
    }
    for (const [variable, home] of captured)
      if (!variable.isConstant && variable.kind !== 'const' && variable.kind !== 'fixed') variable.home = home;
  }

  all(nodes: readonly (t.Node | null)[], scope: Scope): void {
    for (const node of nodes) this.visit(node, scope);
  }

  private visit(node: t.Node | null | undefined, scope: Scope): void {
    if (!node) return;
    switch (node.type) {
      case 'Identifier':
        if (node.name === 'arguments' && this.receiver) this.takeUnnamed.add(this.receiver);
        this.uses.push({ node, scope, use: Use.Read });
        return;
      case 'ThisExpression':
        if (this.receiver) this.takeUnnamed.add(this.receiver);
        return;
      case 'MemberExpression':
      case 'OptionalMemberExpression':
        if (node.computed) this.visit(node.property, scope);
        return this.visit(node.object, scope);
      case 'ObjectProperty':
      case 'ClassProperty':
      case 'ClassAccessorProperty':
        if (node.computed) this.visit(node.key, scope);
        return this.visit(node.value, scope);
      case 'AssignmentExpression':
        this.assign(node.left, scope, node.left.type === 'Identifier' ? Use.Assigned : Use.Updated);
        return this.visit(node.right, scope);
      case 'UpdateExpression':
        return this.assign(node.argument, scope, Use.Updated);
      case 'VariableDeclaration':
        return this.declaration(node, scope, false);
      case 'FunctionDeclaration':
        if (node.id) this.declare(node.id, 'let', node, scope);
        return this.function(node, scope);
      case 'FunctionExpression':
        return this.function(node, this.withOwnName(node, scope));
      case 'ObjectMethod':
      case 'ClassMethod':
        if (node.computed) this.visit(node.key, scope);
        return this.function(node, scope);
      case 'ArrowFunctionExpression':
      case 'ClassPrivateMethod':
        return this.function(node, scope);
      case 'ClassDeclaration':
        if (node.id) this.declare(node.id, 'let', node, scope);
        return this.all([node.superClass ?? null, node.body], scope);
      case 'ClassExpression':
        return this.all([node.superClass ?? null, node.body], this.withOwnName(node, scope));
      case 'BlockStatement':
        return this.all(node.body, new Scope(scope, node, node));
      case 'StaticBlock':
        return this.all(node.body, new Scope(scope, node, node, true));
      case 'TSModuleBlock':
        return this.all(node.body, new Scope(scope, scope.block, scope.block, true));
      case 'SwitchStatement':
        this.visit(node.discriminant, scope);
        return this.all(node.cases, new Scope(scope, scope.block, scope.block));
      case 'CatchClause':
        return this.catch(node, new Scope(scope, node.body, node.body));
      case 'ForStatement':
      case 'ForInStatement':
      case 'ForOfStatement':
      case 'WhileStatement':
      case 'DoWhileStatement':
        return this.loop(node, new Scope(scope, undefined, scope.block));
      case 'ImportDeclaration':
        for (const specifier of node.specifiers) this.declare(specifier.local, 'fixed', specifier, scope);
        return;
      case 'ExportNamedDeclaration':
        return this.visit(node.declaration, scope);
      case 'LabeledStatement':
        return this.visit(node.body, scope);
      case 'BreakStatement':
      case 'ContinueStatement':
      case 'ExportAllDeclaration':
      case 'MetaProperty':
      case 'PrivateName':
        return;
      default:
        return this.children(node, scope);
    }
  }

  private children(node: t.Node, scope: Scope): void {
    if (node.type.startsWith('TS') && !TYPED_CODE.test(node.type)) return;
    for (const key of t.VISITOR_KEYS[node.type] ?? []) {
      const child = (node as unknown as Record<string, t.Node | (t.Node | null)[] | null>)[key];
      if (Array.isArray(child)) this.all(child, scope);
      else this.visit(child, scope);
    }
  }

  private declare(identifier: t.Identifier, kind: Variable['kind'], declaration: t.Node, scope: Scope): Variable {
    const { name } = identifier;
    // A `var` or a function in a function's body may name one of its parameters again.
    const parameter = scope.parent?.owner === scope ? scope.parent.variables?.get(name) : undefined;
    let variable = (scope.variables ??= new Map()).get(name) ?? parameter;
    if (variable) Object.assign(variable, { isConstant: false, isRedeclared: true });
    variable ??= {
      identifier,
      kind,
      declaration,
      parameterOf: undefined,
      isConstant: true,
      isRedeclared: false,
      home: undefined,
      isModuleLevel: !scope.owner.parent,
      isPrivate: false,
    };
    scope.variables.set(name, variable);
    this.variables.set(identifier, variable);
    this.declared.add(name);
    return variable;
  }

  /** Gives `onTarget` each place that a pattern stores to, and visits its defaults and computed keys. */
  private pattern(pattern: t.Node | null, scope: Scope, onTarget: (target: t.Node) => void): void {
    const node = pattern && unwrap(pattern);
    if (!node) return;
    if (node.type === 'ObjectProperty' && node.computed) this.visit(node.key, scope);
    if (node.type === 'AssignmentPattern') this.visit(node.right, scope);
    const parts = partsOf(node);
    if (parts) for (const part of parts) this.pattern(part, scope, onTarget);
    else onTarget(node);
  }

  private assign(pattern: t.Node, scope: Scope, use: Use): void {
    this.pattern(pattern, scope, (node) =>
      node.type === 'Identifier' ? this.uses.push({ node, scope, use }) : this.visit(node, scope),
    );
  }

  private declaration(node: t.VariableDeclaration, scope: Scope, isLoopHead: boolean): void {
    const kind = node.kind === 'var' || node.kind === 'let' ? node.kind : 'const';
    for (const declarator of node.declarations) {
      const isRepeated = kind === 'var' && (isLoopHead || (this.loops > 0 && Boolean(declarator.init)));
      this.pattern(declarator.id, scope, (name) => {
        const variable = this.declare(name as t.Identifier, kind, declarator, kind === 'var' ? scope.owner : scope);
        if (isRepeated) Object.assign(variable, { isConstant: false, isRedeclared: true });
      });
      this.visit(declarator.init, scope);
    }
  }

  private withOwnName(node: t.FunctionExpression | t.ClassExpression, outer: Scope): Scope {
    if (!node.id) return outer;
    const scope = new Scope(outer, undefined, outer.block);
    this.declare(node.id, 'fixed', node, scope).isModuleLevel &&= node.type === 'ClassExpression';
    return scope;
  }

  /** A parameter's default cannot see what the body declares, so the parameters have a scope of their own. */
  private function(node: t.Function, outer: Scope): void {
    const { params, body } = node;
    const { loops, receiver } = this;
    if (node.type !== 'ArrowFunctionExpression') this.receiver = node;
    const head = new Scope(outer, body, body);
    const inside = (head.owner = new Scope(head, body, body, true));
    this.loops = 0;
    for (const param of params)
      this.pattern(
        param,
        head,
        (name) => (this.declare(name as t.Identifier, 'param', param, head).parameterOf = node),
      );
    if (body.type === 'BlockStatement') this.all(body.body, inside);
    else this.visit(body, inside);
    this.loops = loops;
    this.receiver = receiver;
  }

  private catch(node: t.CatchClause, scope: Scope): void {
    this.pattern(node.param ?? null, scope, (name) => this.declare(name as t.Identifier, 'let', node, scope));
    this.all(node.body.body, scope);
  }

  private loop(node: t.Loop, scope: Scope): void {
    if (node.type === 'ForInStatement' || node.type === 'ForOfStatement') {
      if (node.left.type === 'VariableDeclaration') this.declaration(node.left, scope, true);
      else this.assign(node.left, scope, Use.Looped);
      this.visit(node.right, scope);
    } else {
      this.all(
        node.type === 'ForStatement' ? [node.init ?? null, node.test ?? null, node.update ?? null] : [node.test],
        scope,
      );
    }
    this.loops++;
    this.visit(node.body, scope);
    this.loops--;
  }
}

function partsOf(node: t.Node): readonly (t.Node | null)[] | undefined {
  if (node.type === 'ObjectPattern') return node.properties;
  if (node.type === 'ArrayPattern') return node.elements;
  if (node.type === 'ObjectProperty') return [node.value];
  if (node.type === 'AssignmentPattern') return [node.left];
  if (node.type === 'RestElement') return [node.argument];
  return node.type === 'TSParameterProperty' ? [node.parameter] : undefined;
}

export function findNames(program: t.Program): Names {
  const walk = new Walk();
  const file = new Scope(undefined, program, program, true);
  walk.all(program.body, file);
  walk.resolve();
  const { variables, declared, takeUnnamed } = walk;
  return {
    variables,
    declared,
    takeUnnamed,
    topLevel: new Set(file.variables?.keys()),
    // Such a global is reached through `globalThis`.
    assignedGlobals: declared.has('globalThis') ? new Set() : walk.assignedGlobals,
  };
}
