/** Stage 2: the operation that an access belongs to, which is a call with its callees and callbacks, and what that did before. */
import { Flag, Op } from '../../vocabulary/events';
import { type Site, SiteFlag } from '../../vocabulary/sites';
import type { Budget } from '../budget';
import { Access } from './access';
import { type Call, type Level, isVisibleFrom, isWithin } from './calls';
import { Dependencies, Reliance } from './dependencies';
import type { History } from './history';
import { Ancestors } from './order';
import { sharedCall } from './shared-call';

/** Two accesses of one operation, with a wait between them. */
export interface Window {
  opening: Access;
  closing: Access;
  /** The innermost call that both were made under. */
  owner: Call;
  /** Where in the owner's code, or its callbacks', the two accesses are made. */
  openingSite: Site;
  closingSite: Site;
  /** The opening is in a callback of the owner's, which leaves the value in one of its variables. */
  isCarried: boolean;
}

/** How far back among the accesses to one place an opening is looked for, and how many are kept. */
const MOST_ACCESSES_BACK = 256;
const MOST_WINDOWS = 6;
/** What following values through one event costs, in the budget's steps. */
const STEPS_PER_TRACED_EVENT = 8;

export function windowBetween(opening: Access, closing: Access): Window | undefined {
  const owner = sharedCall(opening, closing);
  if (!owner) return undefined;
  let own: Site | undefined;
  let inCallback: Site | undefined;
  opening.history.forEachLevel(opening.position, (call, site) => {
    if (call === owner) own = site;
    else if (!inCallback && isWithin(call, owner)) inCallback = site;
    return !own;
  });
  const isCarried =
    inCallback !== undefined &&
    opening.isRead &&
    !opening.isAt(SiteFlag.Keyed) &&
    !(inCallback.flags & SiteFlag.Result);
  const openingSite = (isCarried ? inCallback : own)!;
  return { opening, closing, owner, openingSite, closingSite: closing.siteUnder(owner)!, isCarried };
}

/** Whether the opening stores a value that came down through parameters from the owner's own code. */
export function isFromParameters({ opening, openingSite }: Window): boolean {
  const last = opening.levels.findIndex(({ site }) => site === openingSite);
  return opening.levels.slice(0, last + 1).every(({ site }) => site.flags & SiteFlag.FromParameter);
}

/** Of another package's state, only an entry under a key is the caller's business. */
export function concernsOwner(access: Access, level: Site): boolean {
  return isVisibleFrom(access.site, level) || (access.isAt(SiteFlag.Keyed) && !access.isWhole);
}

/** An operation, seen from one of its accesses and back. */
export class Operation {
  private readonly history: History;
  private knownAncestors: Ancestors | undefined;
  private knownWindows: Window[] | undefined;
  private dependencies: Dependencies | undefined;
  /** The earliest event that `dependencies` has taken. */
  private traced: number;
  /** The operation that keeps those, and the ancestors, for this one. */
  private tracer: Operation = this;

  /** `overtaker` is another operation's write that the search for openings goes past, even if Node ordered it. */
  constructor(
    readonly access: Access,
    private readonly budget: Budget,
    private readonly floor: number,
    private readonly overtaker: number = 0,
    private readonly skipsDrivers: boolean = false,
  ) {
    this.history = access.history;
    this.traced = access.position;
  }

  /** The same operation, seen from an earlier access. */
  asAt(access: Access): Operation {
    return new Operation(access, this.budget, this.floor, 0, this.skipsDrivers);
  }

  /** The same operation, with windows that reach back past another's write. */
  overtakenBy(write: number): Operation {
    // The search goes past such a write anyway.
    if (!this.follows(this.history.run.threadOf(write))) return this;
    const operation = new Operation(this.access, this.budget, this.floor, write, this.skipsDrivers);
    operation.tracer = this;
    return operation;
  }

  /** Whether the access had to wait for this turn, or is in it. */
  follows(turn: number): boolean {
    const { access, tracer } = this;
    tracer.knownAncestors ??= new Ancestors(this.history, this.budget, access.turn, true, this.skipsDrivers);
    return turn <= access.turn && tracer.knownAncestors.include(turn, access.position);
  }

  /** The windows on the access's own place that it closes, newest first. None reaches back past the operation's own last write. */
  get windows(): readonly Window[] {
    return (this.knownWindows ??= this.findWindows());
  }

  /** The innermost call that was waiting when the access's turn began. Its site is where it leads to the access. */
  get waiter(): Level | undefined {
    const { access, history } = this;
    const number = history.numberOf(access.turn);
    let found: Level | undefined;
    history.forEachLevel(access.position, (call, site) => {
      for (let scope: Call | undefined = call; scope && !found; scope = scope.enclosing)
        if (scope.turn !== number && this.askingSite(scope)) found = { call: scope, site };
      return !found;
    });
    return found;
  }

  /** Where a call asked for the timer or the I/O that began the access's turn, if it did. */
  askingSite(call: Call): Site | undefined {
    return this.history.siteIn(this.access.turn, call);
  }

  /** The place in `owner`, or in a callback of its, that was waiting for the access's turn. */
  waitSite(owner: Call): Site | undefined {
    return this.access.at(this.access.turn).siteUnder(owner);
  }

  takesValueFrom(read: Access): boolean {
    return (this.tracer.relianceOn(read) & Reliance.Value) !== 0;
  }

  isDecidedBy(read: Access): boolean {
    // `emit('go')` and `list.forEach(fn)` run only what they find.
    const { site: own } = read;
    const picksCallee = own !== this.access.site && this.access.levels.some(({ site }) => site === own);
    return picksCallee || (this.tracer.relianceOn(read) & Reliance.Branch) !== 0;
  }

  /** The reads of its place that the operation made since its last wait, and before the access. */
  get freshReads(): Access[] {
    const { access, history } = this;
    const reads: Access[] = [];
    history.forEachEarlier(access.position, access.turn, (position) => {
      this.budget.spend(1);
      const read = new Access(history, position);
      if (read.isRead && !read.has(Flag.Inert | Flag.Removal)) reads.push(read);
      return reads.length < MOST_WINDOWS;
    });
    return reads;
  }

  /** The accesses in the turns that lead to this one, from `first` up to `last`. */
  between(first: number, last: number): Access[] {
    const accesses: Access[] = [];
    this.walkBack(last, first, (position) => {
      if (this.history.run.opOf(position) <= Op.Write) accesses.push(new Access(this.history, position));
    });
    return accesses.reverse();
  }

  private relianceOn({ position }: Access): Reliance {
    const dependencies = (this.dependencies ??= new Dependencies(this.access));
    this.walkBack(this.traced - 1, position, (event) => dependencies.take(event));
    this.traced = Math.min(this.traced, position);
    return dependencies.on(position);
  }

  private walkBack(last: number, first: number, visit: (position: number) => void): void {
    for (let position = last; position >= first;) {
      const turn = this.history.run.threadOf(position);
      const stop = Math.max(turn, first);
      const isOnTheWay = this.follows(turn);
      this.budget.spend(isOnTheWay ? STEPS_PER_TRACED_EVENT * (position - stop + 1) : 1);
      if (isOnTheWay) for (; position >= stop; position--) visit(position);
      position = stop - 1;
    }
  }

  private findWindows(): Window[] {
    const { access, history } = this;
    const windows: Window[] = [];
    let steps = 0;
    history.forEachEarlier(access.position, this.floor, (position) => {
      const earlier = new Access(history, position);
      if (position !== this.overtaker && earlier.turn >= this.floor && this.follows(earlier.turn)) {
        const window = earlier.stretch === access.stretch ? undefined : this.windowFrom(earlier);
        const isRepeat = windows.some(
          ({ opening, openingSite, owner }) =>
            opening.site === earlier.site && openingSite === window?.openingSite && owner === window.owner,
        );
        if (window && !isRepeat) windows.push(window);
        // A write of one entry leaves the rest of an iteration open.
        if (earlier.isWrite && (earlier.isWhole || !access.isWhole) && !earlier.has(Flag.Undone)) return false;
      }
      return ++steps < MOST_ACCESSES_BACK && windows.length < MOST_WINDOWS;
    });
    this.budget.spend(steps);
    return windows;
  }

  private windowFrom(opening: Access): Window | undefined {
    const { access } = this;
    if (opening.isRead && opening.has(Flag.Inert | Flag.Removal)) return undefined;
    this.budget.spend(access.levels.length);
    const window = windowBetween(opening, access);
    if (!window) return undefined;
    // `plugin.done = resolve; plugin.run()` leaves a value for another package's code to read.
    const isHandedOver = opening.isWrite && access.isRead && access.isAt(SiteFlag.Selected);
    // `cors.note(request); await work(); cors.headers()` leaves one with another package, and fetches it back.
    const isDeposit = isHandedOver && opening.isAt(SiteFlag.Selected) && isFromParameters(window);
    if (!isDeposit && !concernsOwner(opening, window.openingSite)) return undefined;
    return isHandedOver || concernsOwner(access, window.closingSite) ? window : undefined;
  }
}
