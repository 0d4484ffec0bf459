/**
 * Works out which sites each site depends on, by value or by a branch, within one function and the callbacks
 * that it creates. The analysis ignores the order of statements; the monitor knows the order that they ran in.
 */
import { SiteFlag } from '../monitor/sites';
import type { SiteDraft } from './site-table';
import type { Variable } from './variables';

/** What an expression mentions. */
export type Items = readonly (SiteDraft | Variable)[];

const MOST_SOURCES = 48;
const NOTHING: Items = [];

export class Flow {
  /** What the current function has mentioned so far. */
  private trail: (SiteDraft | Variable)[] = [];
  private readonly controls: Items[] = [];
  private readonly assigned = new Map<Variable, Items[]>();
  private readonly sinks = new Map<SiteDraft, { value: Items; control: Items[] }>();
  private readonly flagged: [Items, SiteFlag][] = [];
  private readonly varied: Items[] = [];
  private readonly carried: [Items, own: readonly SiteDraft[]][] = [];
  private readonly rankings = new Map<Items, (Variable | undefined)[]>();

  constructor(private readonly enabled: boolean) {}

  mention(item: SiteDraft | Variable): void {
    if (this.enabled) this.trail.push(item);
  }

  /** Runs `visit`, and returns what it mentioned. */
  collect(visit: () => void): Items {
    const from = this.trail.length;
    visit();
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

  /** Values leave a callback, whose sites are `own`, for the function that made it. */
  carry(items: Items, own: readonly SiteDraft[]): void {
    if (this.enabled) this.carried.push([items, own]);
  }

  result(items: Items): void {
    if (this.enabled) this.flagged.push([[...items, ...this.controls.flat()], SiteFlag.Result]);
  }

  judge(items: Items): void {
    if (this.enabled) this.flagged.push([items, SiteFlag.Judged]);
  }

  sink(site: SiteDraft, value: Items = NOTHING): void {
    if (this.enabled) this.sinks.set(site, { value, control: this.controls.slice(-MOST_SOURCES) });
  }

  finish(): void {
    for (const [items, flag] of this.flagged) for (const site of this.sitesOf([items])) site.flags |= flag;
    for (const [items, own] of this.carried)
      for (const site of this.sitesOf([items])) if (own.includes(site)) site.flags |= SiteFlag.Carried;
    for (const site of this.sitesOf(this.varied)) site.flags &= ~SiteFlag.Uniform;
    for (const [sink, { value, control }] of this.sinks) {
      const nearest = (lists: readonly Items[]): number[] => {
        const sources = this.sitesOf(lists)
          .filter((source) => source !== sink)
          .sort((a, b) => Math.abs(a.index - sink.index) - Math.abs(b.index - sink.index))
          .slice(0, MOST_SOURCES);
        for (const source of sources) source.flags |= SiteFlag.Source;
        return sources.map(({ index }) => index);
      };
      if (
        sink.kind === 'write' &&
        this.originsOf([value]).some((item) => 'binding' in item && item.binding.kind === 'param')
      )
        sink.flags |= SiteFlag.Personal;
      sink.value = nearest([value]);
      sink.control = nearest(control);
    }
  }

  private sitesOf(lists: readonly Items[]): SiteDraft[] {
    return this.originsOf(lists).filter((item) => 'index' in item);
  }

  private originsOf(lists: readonly Items[]): Items {
    const seen = new Set(lists.flat());
    for (const item of seen)
      if (!('index' in item))
        for (const items of this.assigned.get(item) ?? []) for (const source of items) seen.add(source);
    return [...seen];
  }
}
