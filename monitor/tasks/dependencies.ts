/**
 * Which earlier reads an access depends on. The plugin knows this within one function. Here it is carried on
 * through the calls that were made, their parameters and results, and values left in objects:
 *
 *     job.seen = state.count;  await io();  commit(job);  // which runs `state.count = job.seen + 1`
 */
import { Op } from '../../vocabulary/events';
import { CAPTURED_BITS, type Site, SiteFlag, SiteTrait } from '../../vocabulary/sites';
import type { Access } from './access';
import type { Call } from './calls';
import type { History } from './history';

/** An access depends on a read for its value, or for whether it runs at all. */
export enum Reliance {
  None = 0,
  Value = 1,
  Branch = 2,
  /**
   * A value that a closure has captured depends on a read only if both the call that runs the closure and the call
   * that made it do. Either alone may do so through some other argument.
   */
  OfRunner = 4,
  OfMaker = 8,
}

const OF_BOTH = Reliance.OfRunner | Reliance.OfMaker;

/** Sites' own lists of indices. Few are ever asked about, so they are not merged. */
interface Wanted {
  indices: readonly number[];
  reliance: Reliance;
  next: Wanted | undefined;
}

function add(all: Map<Call, Wanted>, call: Call, indices: readonly number[], reliance: Reliance): void {
  const next = all.get(call);
  let known = next;
  while (known !== undefined && known.indices !== indices) known = known.next;
  if (known === undefined) all.set(call, { indices, reliance, next });
  else known.reliance |= reliance;
}

function relianceIn(all: Map<Call, Wanted>, call: Call, index: number): Reliance {
  let reliance = Reliance.None;
  for (let wanted = all.get(call); wanted !== undefined; wanted = wanted.next)
    if (wanted.indices.includes(index)) reliance |= wanted.reliance;
  return reliance;
}

/** The calls that were given the parameters which a site in `call` has captured. None, unless all of them are known. */
function capturedFrom(call: Call, { traits = 0 }: Site): Call[] | undefined {
  let makers: Call[] | undefined;
  let scope = call.enclosing;
  for (let bit = 0; bit < CAPTURED_BITS; bit++, scope = scope?.enclosing) {
    if (!(traits & (SiteTrait.Captured << bit))) continue;
    if (!scope) return undefined;
    (makers ??= []).push(scope);
  }
  return makers;
}

export class Dependencies {
  /** For a call, the indices of the sites that it wants the values of, and of those that its callbacks want. */
  private readonly wantedBy = new Map<Call, Wanted>();
  private readonly wantedByCallbacks = new Map<Call, Wanted>();
  private readonly wantedWrites = new Map<number, Reliance>();
  private wantedMakers: Set<Call> | undefined;
  private readonly reads = new Map<number, Reliance>();
  private readonly history: History;
  private readonly sinksCall: Call | undefined;

  constructor(private readonly sink: Access) {
    this.history = sink.history;
    this.sinksCall = sink.history.run.callOf(sink.position);
    this.want(sink.position, Reliance.Value);
  }

  /** Takes the events on the way to the access, one at a time and newest first. */
  take(position: number): void {
    const op = this.history.run.opOf(position);
    if (op === Op.Write && this.wantedWrites.has(position)) this.want(position, this.wantedWrites.get(position)!);
    const reliance = op === Op.Read ? this.relianceOnSites(position) : Reliance.None;
    if (reliance === Reliance.None) return;
    this.reads.set(position, reliance);
    const source = this.history.sourceOf(position);
    this.wantedWrites.set(source, (this.wantedWrites.get(source) ?? 0) | reliance);
  }

  on(read: number): Reliance {
    const reliance = this.reads.get(read) ?? Reliance.None;
    return (reliance & OF_BOTH) === OF_BOTH ? reliance | Reliance.Value : reliance;
  }

  /** A read's value is also that of each call that returns it. */
  private relianceOnSites(read: number): Reliance {
    const { history } = this;
    const own = history.siteOf(read);
    // What a lookup of the same entry finds is the point of calling it, through whatever helpers it comes back.
    const isHandedOn = (own.flags & (SiteFlag.Result | SiteFlag.Guard)) !== 0;
    const isLookup = isHandedOn && (own.flags & SiteFlag.Keyed) !== 0 && history.run.overlap(read, this.sink.position);
    let reliance = Reliance.None;
    // Without a callback, since this runs for every read on the way.
    let site = history.innermostSiteOf(read);
    for (let call = history.run.callOf(read); call; site = history.sites[call.callSite], call = call.caller) {
      reliance |= relianceIn(this.wantedByCallbacks, call, site.index);
      for (let scope: Call | undefined = call; scope; scope = scope.enclosing)
        reliance |= this.wantedIn(scope, site.index, read);
      // The call that makes the access has not returned yet.
      if (call === this.sinksCall || !(isLookup || site.flags & SiteFlag.Result)) break;
    }
    return reliance;
  }

  /** Whether a call was made cannot depend on what is read inside it, as by the callback in `run = wrap(() => x); run()`. */
  private wantedIn(scope: Call, index: number, read: number): Reliance {
    const reliance = relianceIn(this.wantedBy, scope, index);
    let callee = reliance & Reliance.Branch ? this.sinksCall : undefined;
    while (callee && callee.caller !== scope) callee = callee.caller;
    const isInside = callee && this.history.siteIn(read, callee);
    return isInside ? reliance & ~Reliance.Branch : reliance;
  }

  private want(position: number, reliance: Reliance): void {
    const isSink = position === this.sink.position;
    // How the arguments of the call at the next level matter.
    let ofArguments = reliance;
    this.history.forEachLevel(position, (call, site) => {
      this.add(call, site.value, ofArguments);
      if (isSink) this.add(call, site.control, Reliance.Branch);
      const makers = ofArguments & ~Reliance.Branch ? capturedFrom(call, site) : undefined;
      if (makers) {
        for (const maker of makers) this.wantMaker(maker);
        if (ofArguments & Reliance.Value) ofArguments = (ofArguments & ~Reliance.Value) | Reliance.OfRunner;
      }
      ofArguments =
        (site.flags & SiteFlag.FromParameter ? ofArguments : Reliance.None) |
        (isSink && site.flags & SiteFlag.DecidedByParameter ? Reliance.Branch : Reliance.None);
      return isSink || ofArguments !== Reliance.None;
    });
  }

  private wantMaker(maker: Call): void {
    const { caller } = maker;
    // Nested closures can lead to one call by very many ways.
    if (!caller || this.wantedMakers?.has(maker)) return;
    (this.wantedMakers ??= new Set()).add(maker);
    const site = this.history.sites[maker.callSite];
    // The reads in a parameter's default count as the call's own.
    this.add(caller, [site.index, ...site.value], Reliance.OfMaker);
    if (site.flags & SiteFlag.FromParameter)
      for (const call of capturedFrom(caller, site) ?? [caller]) this.wantMaker(call);
  }

  private add(call: Call, indices: readonly number[], reliance: Reliance): void {
    if (reliance === Reliance.None || indices.length === 0) return;
    add(this.wantedBy, call, indices, reliance);
    for (let scope = call.enclosing; scope; scope = scope.enclosing)
      add(this.wantedByCallbacks, scope, indices, reliance);
  }
}
