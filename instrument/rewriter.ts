import * as t from '@babel/types';
import { SiteFlag, type SiteKind, SiteTrait } from '../vocabulary/sites';
import { replaced } from './coverage';
import { Flow, type Items } from './flow';
import type { Hooks } from './hooks';
import { type NameAt, labelOf } from './labels';
import { type SiteDraft, shorten } from './site-table';
import { engineText, placed, unwrap } from './syntax';
import type { Names, Variable } from './variables';

export type Step<T extends t.Node = t.Node> = (node: T, rewriter: Rewriter) => t.Node;
export type Steps = { [Type in t.Node['type']]?: Step<Extract<t.Node, { type: Type }>> };

/** The function, field or parameter whose code is being rewritten. */
export interface Body {
  name: string;
  parent: Body | undefined;
  node?: t.Function;
  /** The function that its frame is a call of, and then those of the frames that enclose it. */
  lineage: readonly t.Function[];
  /** The variable that holds its frame, shared with the parent by a step of a compiled generator. */
  frame: { name: string; isUsed: boolean; makesCalls: boolean } | undefined;
  temps: number;
  mostTemps: number;
  /** Temporaries that live longer than a statement. */
  locals: number;
  /** Its assignments to `this`, or at the top of a module, set things up before anyone can look. */
  initialises: boolean;
  /** Its name, or the event that it handles, says that something is being shut down. */
  tearsDown: boolean;
  /** How its calls of `Atomics` wait, if it has any. */
  waiting?: ReadonlyMap<t.Node, number>;
  /** It awaits something, or passes a callback that may be given an answer. */
  asks: boolean;
  /** How many `try` blocks with a `catch`, and calls of `.catch`, the current node is inside. */
  catches: number;
  /** It can run before its module's first statement. */
  isEarly: boolean;
  /** What its return statements mention. */
  results: Items[];
  /** Its early returns give the same as its last. */
  answersAlike?: boolean;
}

export interface CountedLoop {
  /** True once the hooks are skipped. */
  isSteady: () => t.Identifier;
  /** For each element access, the variable that holds its latest index. */
  indices: ReadonlyMap<t.Node, () => t.Identifier>;
  strides: { site: SiteDraft; array: () => t.Expression; index: () => t.Identifier }[];
}

export interface RewriteOptions {
  code: string;
  /** Names this file's contents. */
  unit: string;
  selected: boolean;
  /** Set if the code has a source map with names. */
  nameAt?: NameAt;
  /** Whether functions say where their original text is. */
  markText: boolean;
  /** Nothing but the generator will look at the tree again. */
  isPrintedAsItIs?: boolean;
  /** How V8's coverage will be led back to the program's code. */
  coverage?: 'offsets' | 'map' | 'hints';
}

const TYPE_KEYS = new Set([
  'typeAnnotation',
  'typeParameters',
  'typeArguments',
  'superTypeParameters',
  'superTypeArguments',
  'returnType',
  'implements',
  'decorators',
]);

const KEYS_WITH_CODE = new Map(
  Object.entries(t.VISITOR_KEYS).map(([type, keys]) => [type, keys.filter((key) => !TYPE_KEYS.has(key))]),
);

/** A mark on the node is far cheaper than a set of all such nodes. */
type Marked = t.Node & { isOurs?: boolean };

/** The state of one file's rewriting, and the small builders that the steps share. */
export class Rewriter {
  readonly sites: SiteDraft[] = [];
  readonly assignedKeys = new Set<string>();
  readonly flow: Flow;
  /** Expressions whose value is thrown away. */
  readonly discarded = new Set<t.Node>();
  /** Callbacks that handle an event such as `close`. */
  readonly teardownHandlers = new Set<t.Node>();
  /** The private names that are getters, which must not be read a second time. */
  readonly privateGetters = new Set<string>();
  /** What a function expression is called, and what its parameters receive. */
  readonly functionNames = new Map<t.Node, string>();
  readonly callbackInputs = new Map<t.Node, Items>();
  /** The blocks being rewritten, each with the name of its token once it needs one. */
  readonly tokens = new Map<t.Node, string | undefined>();
  readonly countedLoops = new Map<t.Node, CountedLoop>();
  body!: Body;
  /** What the class being rewritten extends. */
  superClass: t.Node | null | undefined = undefined;
  isModule = false;
  hasDynamicImport = false;
  readonly variables: Map<t.Node, Variable>;
  readonly assignedGlobals: ReadonlySet<string>;
  readonly usesAtomics: boolean;
  /** The names of the file's functions that can sleep on an atomic cell. */
  sleepers: ReadonlySet<string> = new Set();
  /** The file's functions that only calculate. */
  arithmetic: ReadonlySet<Variable> = new Set();
  /** Some variable of the file is named `arguments`. */
  readonly rebindsArguments: boolean;
  /** While set, a read with this text only feeds its own update; `true` makes every read inert. */
  inertText: string | true | undefined = undefined;
  inertReads = 0;
  private readonly besides = new Set<t.Node>();
  private readonly spellings = new Map<t.Node, string>();
  private tokenCount = 0;

  constructor(
    readonly options: RewriteOptions,
    names: Names,
    readonly prefix: string,
    private readonly steps: ReadonlyMap<string, Step>,
  ) {
    this.flow = new Flow(options.selected, names.takeUnnamed);
    this.usesAtomics = options.code.includes('Atomics');
    this.variables = names.variables;
    this.assignedGlobals = names.assignedGlobals;
    this.rebindsArguments = names.declared.has('arguments');
  }

  visit<T extends t.Node>(node: T): T {
    if (this.isOwn(node)) return node;
    const step = this.steps.get(node.type);
    const result = step ? step(node, this) : this.children(node);
    if (this.options.coverage && result !== node && node.start != null) replaced.set(result, node);
    return result as T;
  }

  children<T extends t.Node>(node: T, keys: readonly string[] = KEYS_WITH_CODE.get(node.type) ?? []): T {
    const fields = node as unknown as Record<string, t.Node | (t.Node | null)[] | null | undefined>;
    for (let i = 0; i < keys.length; i++) {
      const child = fields[keys[i]];
      if (Array.isArray(child)) for (let j = 0; j < child.length; j++) child[j] &&= this.visit(child[j]!);
      else if (child) {
        const result = this.visit(child);
        if (result !== child) fields[keys[i]] = result;
      }
    }
    return node;
  }

  /** Runs `visit` over code whose failures are caught, if `isCaught`. */
  catching<T>(isCaught: boolean, visit: () => T): T {
    if (isCaught) this.body.catches++;
    const result = visit();
    if (isCaught) this.body.catches--;
    return result;
  }

  /** Rewrites the named children, and returns what they mention. */
  collect(node: t.Node, ...keys: string[]): Items {
    const from = this.flow.mentions;
    this.children(node, keys);
    return this.flow.mentionedSince(from);
  }

  textOf({ start, end }: t.Node): string {
    return start == null || end == null ? '' : shorten(this.options.code.slice(start, end));
  }

  /** An expression as the engine's messages spell it. The first call must come before it is rewritten. */
  spellingOf(node: t.Node): string {
    const inner = unwrap(node);
    if (!this.spellings.has(inner)) this.spellings.set(inner, engineText(inner));
    return this.spellings.get(inner)!;
  }

  site(
    kind: SiteKind,
    node: t.Node,
    key: string,
    flags: number = SiteFlag.None,
    text: string = this.textOf(node),
  ): SiteDraft {
    const { line, column } = node.loc?.start ?? this.sites.at(-1) ?? { line: 1, column: 0 };
    if (kind === 'read' && (this.inertText === true || this.inertText === text)) {
      flags |= SiteFlag.Inert;
      if (this.inertText === true) flags |= SiteFlag.Printed;
      this.inertReads++;
    }
    // Without flow analysis, any read may be a check, and any value may be returned.
    flags |= this.options.selected ? SiteFlag.Selected : SiteFlag.Guard | SiteFlag.Result;
    if (this.body.tearsDown) flags |= SiteFlag.Teardown;
    const site = {
      index: this.sites.length,
      kind,
      flags,
      traits: kind === 'call' && this.body.catches > 0 && this.options.selected ? SiteTrait.Caught : 0,
      line,
      column,
      text,
      label: this.options.nameAt && labelOf(node, text, this.options.nameAt),
      name: this.body.name,
      key,
      value: [],
      control: [],
    };
    this.sites.push(site);
    if (kind !== 'write') {
      this.flow.mention(site);
      this.flow.define(node, site);
    }
    this.flow.sink(site);
    return site;
  }

  name(suffix: string): t.Identifier {
    return { type: 'Identifier', name: this.prefix + suffix, isOurs: true } as t.Identifier;
  }

  /** Marks a node as ours, so that it is never rewritten. */
  own<T extends t.Node>(node: T): T {
    (node as Marked).isOurs = true;
    return node;
  }

  isOwn(node: t.Node): boolean {
    return (node as Marked).isOurs === true;
  }

  runtime(method: keyof Hooks, args: t.CallExpression['arguments']): t.CallExpression {
    const object: t.Expression = this.body.isEarly
      ? { type: 'CallExpression', callee: this.name('init'), arguments: [] }
      : this.name('');
    const callee: t.Expression = {
      type: 'MemberExpression',
      object,
      property: { type: 'Identifier', name: method },
      computed: false,
    };
    return { type: 'CallExpression', callee, arguments: args, isOurs: true } as t.CallExpression;
  }

  siteNumber({ index }: SiteDraft): t.Expression {
    return {
      type: 'BinaryExpression',
      operator: '+',
      left: this.name('base'),
      right: { type: 'NumericLiteral', value: index },
    };
  }

  /** It keeps `operands`, and adds to them. `extra` follows the frame, and is dropped along with it. */
  hook(method: keyof Hooks, site: SiteDraft, operands: t.Expression[], extra: t.Expression[] = []): t.CallExpression {
    const { frame } = this.body;
    if (frame) frame.isUsed = true;
    if (frame && site.kind === 'call') frame.makesCalls = true;
    operands.unshift(this.siteNumber(site));
    if (frame) operands.push(this.name(frame.name), ...extra);
    return this.runtime(method, operands);
  }

  token(home: t.Node): t.Identifier | undefined {
    if (!this.tokens.has(home)) return undefined;
    if (!this.tokens.get(home)) this.tokens.set(home, `k${this.tokenCount++}`);
    return this.name(this.tokens.get(home)!);
  }

  /** Whether evaluating it twice in a row is the same as once. */
  isSimple(node: t.Node): boolean {
    if (node.type === 'Identifier') return this.variables.has(node) || this.isOwn(node) || node.name === 'undefined';
    return node.type === 'ThisExpression' || node.type === 'NumericLiteral' || node.type === 'StringLiteral';
  }

  copy(node: t.Expression): t.Expression {
    const { type, start, end } = node;
    if (type === 'Identifier') return { type, name: node.name, start, end, isOurs: true } as t.Identifier;
    if (type === 'ThisExpression') return { type, start, end, isOurs: true } as t.ThisExpression;
    return this.own({ ...node, loc: undefined, leadingComments: undefined, trailingComments: undefined });
  }

  /** Returns the expression to evaluate in its place, and one that gives its value again. */
  keep(node: t.Expression, always: boolean = false): [first: t.Expression, again: () => t.Expression] {
    if (!always && this.isSimple(node)) return [node, () => this.copy(node)];
    const temp = `t${this.body.temps++}`;
    this.body.mostTemps = Math.max(this.body.mostTemps, this.body.temps);
    // An anonymous function would otherwise be named after the temporary.
    const right: t.Expression =
      t.isFunction(node) || t.isClass(node)
        ? { type: 'SequenceExpression', expressions: [t.numericLiteral(0), node] }
        : node;
    return [
      this.own({ type: 'AssignmentExpression', operator: '=', left: this.name(temp), right }),
      () => this.name(temp),
    ];
  }

  local(): () => t.Identifier {
    const name = `l${this.body.locals++}`;
    return () => this.name(name);
  }

  /** Runs hooks just before an expression, which keeps its own shape and so its error messages. */
  beside(hooks: t.Expression[], node: t.Expression): t.Expression {
    if (hooks.length === 0) return node;
    const [more, core] = this.split(node);
    const sequence = placed<t.Expression>({ type: 'SequenceExpression', expressions: [...hooks, ...more, core] }, core);
    this.besides.add(sequence);
    return sequence;
  }

  split(node: t.Expression): [hooks: t.Expression[], core: t.Expression] {
    if (node.type !== 'SequenceExpression' || !this.besides.has(node)) return [[], node];
    return [node.expressions.slice(0, -1), node.expressions.at(-1)!];
  }
}
