/**
 * Works out which sites each site depends on, by value or by a branch, within one function and the callbacks
 * that it creates. The analysis ignores the order of statements; the monitor knows the order that they ran in.
 */
import type * as t from '@babel/types';
import { CAPTURED_BITS, SiteFlag, SiteTrait } from '../vocabulary/sites';
import type { SiteDraft } from './site-table';
import type { Names, Variable } from './variables';

/** What an expression mentions. */
export type Items = readonly Item[];
type Item = SiteDraft | Variable | typeof WAIT;

/** Stands for the result of an `await`, and for what a callback is given. */
export const WAIT = { isWait: true } as const;

const MOST_SOURCES = 48;
const NOTHING: Items = [];

function isParameter(item: Item): item is Variable {
  return 'identifier' in item && item.kind === 'param';
}

/** Says which of the functions round a site these are, unless one is its own or is none of those. */
function capturedTraits(owners: readonly t.Function[], lineage: readonly t.Function[]): number {
  let traits = 0;
  for (const owner of owners) {
    const steps = lineage.indexOf(owner);
    if (steps < 1 || steps > CAPTURED_BITS) return 0;
    traits |= SiteTrait.Captured << (steps - 1);
  }
  return traits;
}

/** A ticket may also go back into its lock, as in `Atomics.store(words, SERVING, ticket + 1)`. */
function isSamePlace(source: SiteDraft, sink: SiteDraft): boolean {
  return source.flags & SiteFlag.DrawsTicket
    ? sink.key === 'store' && (sink.flags & SiteFlag.Retries) !== 0
    : sink.kind === 'write' && (source.flags & SiteFlag.Keyed) !== 0 && sink.text === source.text;
}

export class Flow {
  /** What the current function has mentioned so far. */
  private trail: Item[] = [];
  private lineage: readonly t.Function[] = [];
  private readonly controls: Items[] = [];
  private readonly exits: Items[] = [];
  private readonly assigned = new Map<Variable, Items[]>();
  private readonly sinks = new Map<SiteDraft, { value: Items; control: Items[]; lineage: readonly t.Function[] }>();
  private readonly flagged: [Items, SiteFlag][] = [];
  private readonly traits: [Items, SiteTrait][] = [];
  private readonly picks: Items[] = [];
  private readonly varied: Items[] = [];
  /** The site or variable whose value an expression is, and likewise those that each variable is assigned. */
  private readonly origins = new Map<object, SiteDraft | Variable>();
  private readonly aliases = new Map<Variable, object[]>();
  private readonly dereferenced = new Set<object>();
  private readonly rankings = new Map<Items, (Variable | undefined)[]>();

  constructor(
    private readonly enabled: boolean,
    private readonly takeUnnamed: Names['takeUnnamed'],
  ) {}

  mention(item: Item): void {
    if (this.enabled) this.trail.push(item);
  }

  /** Runs `visit`, and returns what it mentioned. */
  collect(visit: () => void): Items {
    const from = this.mentions;
    visit();
    return this.mentionedSince(from);
  }

  get mentions(): number {
    return this.trail.length;
  }

  mentionedSince(from: number): Items {
    return this.trail.length === from ? NOTHING : this.trail.slice(from);
  }

  /** What is mentioned inside `visit` is no part of the surrounding expression. */
  apart<T>(visit: () => T): T {
    const { trail } = this;
    this.trail = [];
    const result = visit();
    this.trail = trail;
    return result;
  }

  /** Whatever is decided inside `visit` stops applying when it returns. */
  scoped<T>(visit: () => T): T {
    const depth = this.controls.length;
    const result = visit();
    this.controls.length = depth;
    return result;
  }

  test(items: Items, isUniform: boolean = true, isMatch: boolean = false): void {
    if (items.length === 0) return;
    this.flagged.push([items, SiteFlag.Guard | SiteFlag.Uniform | (isMatch ? SiteFlag.Matched : 0)]);
    if (!isUniform) this.varied.push(items);
  }

  /** From here to the end of the scope, code runs only if these allow it. */
  decide(items: Items): void {
    if (items.length > 0) this.controls.push(items);
  }

  /** Runs `visit` over a function's body, in which the tests that can end the function add up. */
  inFunction<T>(lineage: readonly t.Function[], visit: () => T): T {
    const count = this.exits.length;
    const outer = this.lineage;
    this.lineage = lineage;
    const result = this.scoped(() => this.apart(visit));
    this.lineage = outer;
    this.exits.length = count;
    return result;
  }

  /** From here to the end of the function, however deep the test stands, code runs only if these allow it. */
  decideRest(items: Items): void {
    if (items.length > 0) this.exits.push(items);
  }

  /** A test asks which of its two sides is the larger, and these variables are whole sides. */
  rank(items: Items, sides: (Variable | undefined)[]): void {
    if (items.length > 0) this.rankings.set(items, sides);
  }

  /** `if (v > x) x = v` is `x = max(v, x)`, so what a stored variable was ranked against is part of its value. */
  rivalsOf(variable: Variable | undefined): Items {
    return variable ? this.controls.filter((items) => this.rankings.get(items)?.includes(variable)).flat() : NOTHING;
  }

  assign(variable: Variable, items: Items): void {
    // A shared module variable is a target of its own, and would tie together unrelated functions.
    if (!this.enabled || (variable.home && variable.isModuleLevel)) return;
    if (!this.assigned.has(variable)) this.assigned.set(variable, []);
    this.assigned.get(variable)!.push(items);
  }

  /** The value of the expression `node` is what this site reads or returns, or what this variable holds. */
  define(node: object, origin: SiteDraft | Variable): void {
    if (this.enabled) this.origins.set(node, origin);
  }

  originOf(node: object): SiteDraft | Variable | undefined {
    return this.origins.get(node);
  }

  /** The variable is given the very value of the expression `node`. */
  alias(variable: Variable | undefined, node: object): void {
    if (this.enabled && variable && !this.aliases.get(variable)?.push(node)) this.aliases.set(variable, [node]);
  }

  dereference(node: object): void {
    if (this.enabled) this.dereferenced.add(node);
  }

  /** A call releases these, or is made because of the branches that are open. */
  release(items: Items): void {
    if (this.enabled) this.flagged.push([[...items, ...(this.controls.at(-1) ?? NOTHING)], SiteFlag.Released]);
  }

  result(items: Items): void {
    if (this.enabled) this.flagged.push([[...items, ...this.controls.flat()], SiteFlag.Result]);
  }

  /** The function returns these, or throws, because of the branches that are open. */
  answer(items: Items): void {
    if (this.enabled) this.traits.push([items, SiteTrait.Returned], [this.controls.flat(), SiteTrait.Answers]);
  }

  /** These choose which element is read or written. */
  pick(items: Items): void {
    if (this.enabled && items.length > 0) this.picks.push(items);
  }

  judge(items: Items): void {
    if (this.enabled) this.flagged.push([items, SiteFlag.Judged]);
  }

  sink(site: SiteDraft, value: Items = NOTHING): void {
    if (this.enabled)
      this.sinks.set(site, {
        value,
        control: [...this.exits.slice(-MOST_SOURCES), ...this.controls.slice(-MOST_SOURCES)],
        lineage: this.lineage,
      });
  }

  finish(): void {
    for (const [items, flag] of this.flagged) for (const site of this.sitesOf([items])) site.flags |= flag;
    for (const [items, trait] of this.traits) for (const site of this.sitesOf([items])) site.traits |= trait;
    this.flagDereferenced();
    for (const site of this.sitesOf(this.varied)) site.flags &= ~SiteFlag.Uniform;
    const putBack = new Set<Item>();
    const passedOn = new Set<Item>(this.originsOf(this.picks));
    for (const [sink, { value, control, lineage }] of this.sinks) {
      const nearest = (origins: Items): number[] => {
        const sources = origins
          .filter((source): source is SiteDraft => 'index' in source && source !== sink)
          .sort((a, b) => Math.abs(a.index - sink.index) - Math.abs(b.index - sink.index))
          .slice(0, MOST_SOURCES);
        for (const source of sources) source.flags |= SiteFlag.Source;
        return sources.map(({ index }) => index);
      };
      const [values, controls] = [this.originsOf([value]), this.originsOf(control)];
      const owners = values.filter(isParameter).map(({ parameterOf }) => parameterOf!);
      if (owners.length > 0) {
        sink.flags |= SiteFlag.FromParameter;
        sink.traits |= capturedTraits([...owners, ...lineage.filter((each) => this.takeUnnamed.has(each))], lineage);
      }
      if (values.includes(WAIT)) sink.flags |= SiteFlag.FromWait;
      if (controls.some(isParameter)) sink.flags |= SiteFlag.DecidedByParameter;
      for (const item of values)
        if ('index' in item && item !== sink) (isSamePlace(item, sink) ? putBack : passedOn).add(item);
      sink.value = nearest(values);
      sink.control = nearest(controls);
    }
    for (const site of this.sinks.keys())
      if ((putBack.has(site) || site.flags & SiteFlag.DrawsTicket) && !passedOn.has(site))
        site.flags |= SiteFlag.Contained;
  }

  /** In `const s = this.socket; if (s) s.end()` the variable is checked first, and so it does not count. */
  private flagDereferenced(): void {
    for (const node of this.dereferenced) {
      const origin = this.origins.get(node);
      if (origin && 'index' in origin) origin.flags |= SiteFlag.Dereferenced;
      for (const assigned of (origin && !('index' in origin) && this.aliases.get(origin)) || []) {
        const site = this.origins.get(assigned);
        if (site && 'index' in site && !(site.flags & (SiteFlag.Guard | SiteFlag.Judged)))
          site.flags |= SiteFlag.Dereferenced;
      }
    }
  }

  private sitesOf(lists: readonly Items[]): SiteDraft[] {
    return this.originsOf(lists).filter((item) => 'index' in item);
  }

  private originsOf(lists: readonly Items[]): Items {
    const seen = new Set(lists.flat());
    for (const item of seen)
      if ('identifier' in item)
        for (const items of this.assigned.get(item) ?? []) for (const source of items) seen.add(source);
    return [...seen];
  }
}
