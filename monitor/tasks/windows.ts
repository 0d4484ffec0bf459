/** Finds the windows of each call: pairs of accesses to one target, in different turns, of which the second relies on the first. */
import type { Budget } from '../budget';
import { Flag, Op } from '../events';
import type { WindowKind } from '../prediction';
import { type Site, SiteFlag, dependsByBranch, dependsByValue } from '../sites';
import { type Call, FrameMode, type History, type Opening } from './history';

export interface Window {
  kind: Exclude<WindowKind, 'second-opening'>;
  opening: number;
  closing: number;
  owner: Call;
  /** Where in the owner's code, or its callbacks', the two accesses are made. */
  openingSite: Site;
  closingSite: Site;
  /** The opening is in a callback of the owner's, which hands the value up. */
  isCarried: boolean;
  byValue: boolean;
  byBranch: boolean;
}

const MOST_OPENINGS = 16;
const OPENINGS_PER_TURN = 20_000;
const MOST_OBJECTS = 4096;
const packages = new Map<string, string>();

function packageOf({ file }: Site): string {
  if (!packages.has(file)) packages.set(file, /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(file)?.[0] ?? '');
  return packages.get(file)!;
}

/** Whether code at `level` can know what an access at `site` does, as it cannot of another package's insides. */
export function isKin(site: Site, level: Site): boolean {
  return (site.flags & SiteFlag.Selected) !== 0 && (site.unit === level.unit || packageOf(site) === packageOf(level));
}

/** Whether the value read decides a branch, where it is read or in a caller that it is returned to. */
export function isCheck(history: History, position: number): boolean {
  let { flags } = history.siteOf(position);
  let checks = (flags & SiteFlag.Guard) !== 0 || history.run.has(position, Flag.Checks);
  if (checks || !(flags & SiteFlag.Result)) return checks;
  history.forEachLevel(position, (_, site, isDirect) => {
    if (isDirect || !(flags & SiteFlag.Result)) return;
    ({ flags } = site);
    checks ||= (flags & SiteFlag.Guard) !== 0;
  });
  return checks;
}

export class WindowFinder {
  private position = 0;
  /** Whether the value read has been returned through every call so far. */
  private isReturned = true;
  private hasClosed = false;
  private turn = 0;
  private newestTest = 0;
  private remembered = 0;
  /** The calls that have openings, each with the position of its newest. */
  private readonly openers = new Map<Call, number>();
  private readonly visitLevel = this.visit.bind(this);

  constructor(
    private readonly history: History,
    private readonly budget: Budget,
    private readonly onWindow: (window: Window) => void,
  ) {}

  take(position: number): void {
    // Of a dependency's accesses, only those to an entry under a key can be part of a window.
    if (!(this.history.siteOf(position).flags & (SiteFlag.Selected | SiteFlag.Keyed))) return;
    this.position = position;
    this.isReturned = true;
    this.hasClosed = false;
    this.history.forEachLevel(position, this.visitLevel);
  }

  /** A call may be remembered for much longer than its accesses are. */
  forget(): void {
    for (const [call, newest] of this.openers) {
      if (newest >= this.history.run.horizon) continue;
      call.openings = undefined;
      this.openers.delete(call);
    }
  }

  private visit(call: Call, site: Site, isDirect: boolean): void {
    const { position, history } = this;
    const { run } = history;
    const object = run.space[position & run.mask];
    for (let owner: Call | undefined = call; owner; owner = owner.enclosing) {
      const openings = owner.openings?.get(object);
      if (openings)
        owner.openings!.set(
          object,
          openings.filter((opening) => this.outlives(opening, owner, site)),
        );
    }
    if (this.opens(call, site) && this.hasRoom(call)) {
      this.remember(call, object, { position, site, isCarried: false });
      if (site.flags & SiteFlag.Carried && call.enclosing && run.opOf(position) === Op.Read)
        this.remember(call.enclosing, object, { position, site, isCarried: true });
    }
    // What a lookup finds is the point of calling it, through whatever helpers and compiled generators it comes back.
    const isLookup = !isDirect && (history.siteOf(position).flags & SiteFlag.Keyed) !== 0;
    if (!(site.flags & SiteFlag.Result) && call.mode === FrameMode.Plain && !isLookup) this.isReturned = false;
  }

  private opens(call: Call, site: Site): boolean {
    const { position, history } = this;
    const own = history.siteOf(position);
    // Of another package's state, only an entry under a key is the caller's business.
    if (!isKin(own, site) && (!(own.flags & SiteFlag.Keyed) || history.isWhole(position))) return false;
    if (call.mode === FrameMode.Atomic) return true;
    if (history.run.has(position, Flag.Inert | Flag.Removal)) return false;
    if (history.run.opOf(position) === Op.Read) return this.isReturned && (site.flags & SiteFlag.Source) !== 0;
    return (
      (site.flags & SiteFlag.Spanning) !== 0 &&
      isKin(own, site) &&
      !(own.flags & (SiteFlag.Derived | SiteFlag.Deletes)) &&
      !history.isWhole(position)
    );
  }

  /** Openings live as long as their calls are remembered, so each turn has a share in proportion to its length. So has each test. */
  private hasRoom({ test }: Call): boolean {
    const turn = this.history.run.threadOf(this.position);
    if (turn !== this.turn || test > this.newestTest)
      [this.turn, this.newestTest, this.remembered] = [turn, Math.max(test, this.newestTest), 0];
    if (++this.remembered <= OPENINGS_PER_TURN + (this.position - turn) / 4) return true;
    this.budget.cutShort('atomicity violations');
    return false;
  }

  private remember(call: Call, object: number, opening: Opening): void {
    const { position, site } = opening;
    const { run } = this.history;
    const all = (call.openings ??= new Map<number, Opening[]>());
    const others = (all.get(object) ?? []).filter(
      (other) => other.site !== site || run.lo[other.position & run.mask] !== run.lo[position & run.mask],
    );
    this.openers.set(call, position);
    if (all.size >= MOST_OBJECTS) all.delete(all.keys().next().value!);
    all.set(object, [...others.slice(1 - MOST_OPENINGS), opening]);
  }

  /** Lets the current access close or end the window that `opening` began, and says whether that is still open. */
  private outlives(opening: Opening, owner: Call, site: Site): boolean {
    const { position, history } = this;
    const { run } = history;
    if (opening.position < run.horizon) return false;
    if (opening.position === position || !run.overlap(opening.position, position)) return true;
    const isWrite = run.opOf(position) === Op.Write;
    // A write of one entry leaves the rest of an iteration open.
    const isEnded = !history.isWhole(opening.position) || history.isWhole(position) || run.has(position, Flag.Append);
    // Within one turn a window matters only if another call, resumed in between, has written already.
    const isOvertaken =
      isWrite && run.earlier[position & run.mask] > opening.position && run.opOf(opening.position) === Op.Read;
    if (run.threadOf(opening.position) === run.threadOf(position) && !isOvertaken)
      return owner.mode === FrameMode.Atomic || !isWrite || !isEnded;
    const byValue = dependsByValue(site, opening.site);
    const byBranch = dependsByBranch(site, opening.site);
    const close = (kind: Window['kind']): void => {
      if (this.hasClosed && kind !== 'declared') return;
      this.hasClosed = true;
      this.onWindow({
        kind,
        opening: opening.position,
        closing: position,
        owner,
        openingSite: opening.site,
        closingSite: site,
        isCarried: opening.isCarried,
        byValue,
        byBranch,
      });
    };
    if (owner.mode === FrameMode.Atomic) {
      close('declared');
      return false;
    }
    const own = history.siteOf(position);
    const opensByRead = run.opOf(opening.position) === Op.Read;
    if (isWrite) {
      const relies = run.has(position, Flag.Inert | Flag.Append) ? byBranch && isKin(own, site) : byValue || byBranch;
      if (opensByRead && relies && (isKin(own, site) || !history.isWhole(position))) close('update');
      return !isEnded;
    }
    // Printing a value can be the wrong use of it, but is no second look.
    const isPrinted = (own.flags & SiteFlag.Printed) !== 0;
    if (!isKin(own, site) || run.has(position, isPrinted ? Flag.Removal : Flag.Inert | Flag.Removal)) return true;
    if (isCheck(history, position)) return isPrinted;
    if (!opensByRead) close('write-use');
    else if (
      byBranch &&
      isKin(history.siteOf(opening.position), site) &&
      history.isWhole(opening.position) <= history.isWhole(position)
    )
      close('check-use');
    // A callee that reads the target for itself does not rely on what its caller read.
    return own === site || isPrinted;
  }
}
