/** One recorded read or write, in the terms that the later stages use. */
import { Flag, Op } from '../../vocabulary/events';
import { type Site, SiteFlag } from '../../vocabulary/sites';
import { Value, isFalsy, isNullish } from '../../vocabulary/tasks';
import { type Call, type Level, isVisibleFrom, isWithin } from './calls';
import type { History } from './history';

/** Whether the value read decides a branch, where it is read or in a caller, up to `outermost`, that it is returned to. */
export function isCheck(history: History, position: number, outermost?: Call): boolean {
  const own = history.siteOf(position);
  const decides = SiteFlag.Guard | SiteFlag.Judged;
  let checks = (own.flags & decides) !== 0 || history.run.has(position, Flag.Checks);
  if (checks || !(own.flags & SiteFlag.Result)) return checks;
  history.forEachLevel(position, (call, site) => {
    checks = (site.flags & decides) !== 0;
    return !checks && call !== outermost && (site.flags & SiteFlag.Result) !== 0;
  });
  return checks;
}

export class Access {
  private knownLevels: Level[] | undefined;

  constructor(
    readonly history: History,
    readonly position: number,
  ) {}

  get isRead(): boolean {
    return this.history.run.opOf(this.position) === Op.Read;
  }

  get isWrite(): boolean {
    return this.history.run.opOf(this.position) === Op.Write;
  }

  get site(): Site {
    return this.history.siteOf(this.position);
  }

  get turn(): number {
    return this.history.run.threadOf(this.position);
  }

  get stretch(): number {
    return this.history.run.stretchOf(this.position);
  }

  get object(): number {
    return this.history.objectOf(this.position);
  }

  /** It touches all of a list, a collection or a record, as `length` and a loop over it do. */
  get isWhole(): boolean {
    return this.history.isWhole(this.position);
  }

  get value(): number {
    return this.history.valueAfter(this.position);
  }

  /** The calls that it was made under, innermost first. */
  get levels(): readonly Level[] {
    return (this.knownLevels ??= this.history.levelsOf(this.position));
  }

  /** The write whose value it reads or replaces, if that is still remembered. */
  get source(): Access | undefined {
    const source = this.history.sourceOf(this.position);
    return source >= this.history.run.horizon ? new Access(this.history, source) : undefined;
  }

  get isCheck(): boolean {
    return this.isRead && !this.has(Flag.Inert) && isCheck(this.history, this.position);
  }

  /** The same, by `owner` or its callees. What its callers do with its result is no part of it. */
  isCheckWithin(owner: Call): boolean {
    return this.isCheck && isCheck(this.history, this.position, owner);
  }

  /** The value is falsy, or the whole object is empty. */
  get isEmpty(): boolean {
    return this.isWhole ? this.has(Flag.Blank) : isFalsy(this.value);
  }

  /** `n++`, `total += x` and `list.push(x)` leave the same in whichever order they run. */
  get commutes(): boolean {
    return this.has(Flag.Inert | Flag.Append);
  }

  /** The read in `{ id: ++count }`, which draws a number. Whatever later tests that value, it is no look at the counter. */
  get drawsNumber(): boolean {
    if (!this.isRead || this.isAt(SiteFlag.Guard) || this.position === this.history.run.end) return false;
    const next = this.at(this.position + 1);
    return next.isWrite && next.isAt(SiteFlag.Derived) && next.overlaps(this);
  }

  /** A write that leaves nothing of what was there: `null`, `[]`, `delete`, `clear()`. */
  get wipes(): boolean {
    return this.isWrite && (this.has(Flag.Blank) || (!this.isWhole && isNullish(this.value)));
  }

  /** A write of something where there was nothing. */
  get fills(): boolean {
    if (!this.isWrite || this.isWhole || isFalsy(this.value)) return false;
    const replaced = this.history.valueReplacedBy(this.position);
    return this.has(Flag.Fills | Flag.Append) || isNullish(replaced) || replaced === Value.False;
  }

  /** A write whose value its turn leaves in place. It may be asked only of the latest turn. */
  get lasts(): boolean {
    const latest = this.history.latestWriteOver(this.position);
    return latest === this.position || (latest > this.position && this.hasSameValue(this.at(latest)));
  }

  /** Another access of the same run. */
  at(position: number): Access {
    return new Access(this.history, position);
  }

  has(flags: number): boolean {
    return this.history.run.has(this.position, flags);
  }

  /** Whether its site has one of these flags. */
  isAt(flags: number): boolean {
    return (this.site.flags & flags) !== 0;
  }

  /** Whether the value read is used with no check, here or in a caller that it is returned to. */
  get isDereferenced(): boolean {
    if (!this.isAt(SiteFlag.Selected)) return false;
    let isUsed = false;
    this.history.forEachLevel(this.position, (_, { flags }) => {
      isUsed = (flags & SiteFlag.Dereferenced) !== 0;
      return !isUsed && (flags & SiteFlag.Result) !== 0 && !(flags & (SiteFlag.Guard | SiteFlag.Judged));
    });
    return isUsed;
  }

  /** Whether the value read is returned to a branch that the author of `site` can see. */
  isAnswerTo(site: Site): boolean {
    if (!this.isAt(SiteFlag.Result)) return false;
    for (const level of this.levels) {
      if (isVisibleFrom(level.site, site))
        return (level.site.flags & (SiteFlag.Guard | SiteFlag.Judged | SiteFlag.Result)) !== 0;
      if (!(level.site.flags & SiteFlag.Result)) return false;
    }
    return true;
  }

  overlaps(other: Access): boolean {
    return this.history.run.overlap(this.position, other.position);
  }

  hasSameValue(other: Access): boolean {
    return this.value !== Value.Unknown && this.value === other.value;
  }

  /** The place, in `owner` or in a callback that it created, that the access was made under. */
  siteUnder(owner: Call): Site | undefined {
    let found: Site | undefined;
    this.history.forEachLevel(this.position, (call, site) => {
      if (isWithin(call, owner)) found = site;
      return !found;
    });
    return found;
  }
}
