/**
 * Stage 4: the schedule in which the intruder's turn comes just before the closing's. It is what both need, then the
 * intruder's turn, then the closing's. Both must go the same way as in the run, and so neither may notice the other.
 */
import type { Budget } from '../budget';
import { findSourceConflict } from '../consistency';
import { Flag, Op } from '../events';
import { SiteFlag } from '../sites';
import { Edge, ObjectKind, Value, isFalsy, kindOf, objectIn } from '../vocabulary';
import type { Schedule } from '../witness';
import { Access } from './access';
import { isVisibleFrom } from './calls';
import { TurnClosure, range } from './closure';
import type { History } from './history';
import type { Operation, Window } from './operations';

/** What is to be reordered, and what the harm expects that to change. */
export interface Proposal {
  window?: Window;
  /** The intruder is another call's way into the same window, and from there on it would do as the first did. */
  isPeer?: boolean;
  /** Reads on the way to the intruder or the closing that may see something else. */
  frees?(read: Access): boolean;
  /** A check that comes after the closing, in its turn, could still put things right. */
  canBeMadeGood?: boolean;
}

export type Obstacle = 'ordered' | 'needs-result' | 'claim' | 'second-look' | 'inconsistent';

export interface Refusal {
  obstacle: Obstacle;
  /** The read that stands in the way, if it is one. */
  read?: Access;
}

const MOST_WRITES_BACK = 16;

export class Reordering {
  private readonly history: History;
  private readonly closing: Access;
  private readonly intruder: Access;
  /** The earlier of the two turns, where the schedule leaves the run. */
  private readonly start: number;
  private readonly freed = new Set<number>();
  private isBlind: boolean | undefined;
  private intrudersAccesses: Access[] | undefined;

  constructor(
    private readonly first: Operation,
    private readonly other: Operation,
    private readonly proposal: Proposal,
    private readonly budget: Budget,
  ) {
    this.closing = first.access;
    this.intruder = other.access;
    this.history = this.closing.history;
    this.start = Math.min(this.closing.turn, this.intruder.turn);
  }

  /** The turns that have to come before both, or why the later of the two cannot be moved up. */
  prerequisites(): number[] | Refusal {
    const { history, closing, intruder, start } = this;
    const later = closing.turn === start ? intruder : closing;
    const closure = new TurnClosure(history, this.budget, [closing.turn, intruder.turn], (read) => {
      const isFree = read === later.position || this.mayDiffer(new Access(history, read));
      if (isFree) this.freed.add(read);
      return isFree;
    });
    const turns = new Set<number>();
    if (closure.close(turns, later.turn, later.position, start, start)) return [...turns].sort((a, b) => a - b);
    const blocker = new Access(history, closure.blocker);
    return blocker.isRead ? { obstacle: 'needs-result', read: blocker } : { obstacle: 'ordered' };
  }

  build(): Schedule | Refusal {
    const { history, closing, intruder, start, proposal } = this;
    const turns = this.prerequisites();
    if (!Array.isArray(turns)) return turns;
    const inGap = [...turns, intruder.turn].flatMap((turn) => range(turn, history.endOf(turn)));
    this.budget.spend(inGap.length + history.endOf(closing.turn) - closing.turn);
    const claim = proposal.isPeer ? this.claimOnTheWay() : this.claimSeenAfterwards();
    if (claim) return { obstacle: 'claim', read: claim };
    const look = this.secondLook(inGap) ?? (proposal.isPeer ? this.secondLookAtPeer() : undefined);
    if (look) return { obstacle: 'second-look', read: look };

    const schedule = { start, order: inGap.concat(range(closing.turn, closing.position)) };
    // Past the intruder the witness is no longer exact, and the closing's checks have just been looked at.
    const isFree = (read: number): boolean =>
      this.freed.has(read) ||
      history.run.threadOf(read) === closing.turn ||
      (read >= intruder.position && history.run.threadOf(read) === intruder.turn);
    const conflict = findSourceConflict(history.run, schedule, isFree, this.budget);
    return conflict ? { obstacle: 'inconsistent', read: new Access(history, conflict.reader) } : schedule;
  }

  /** The first write, from the start of the schedule on, of those that led to what a read saw. */
  private firstChangeBefore(read: Access): Access {
    let write = read.source!;
    for (let steps = 0; steps < MOST_WRITES_BACK && (write.source?.position ?? 0) >= this.start; steps++)
      write = write.source!;
    return write;
  }

  /** Whether a read that saw the held turn's work can see what was there before, and its task still get as far. */
  private mayDiffer(read: Access): boolean {
    if (this.proposal.frees?.(read)) return true;
    if (!read.isAt(SiteFlag.Selected)) return false;
    const isPassedAnyway = (): boolean =>
      read.stretch === this.intruder.stretch && !read.isAt(SiteFlag.Judged) && !this.other.isDecidedBy(read);
    // Another package's bookkeeping, such as a free list or a logger's buffer, that cannot have held the task up.
    if (
      !isVisibleFrom(read.site, this.closing.site) &&
      !isVisibleFrom(read.site, this.intruder.site) &&
      isPassedAnyway()
    )
      return true;
    // However the intruder goes on from there, the first task will not notice, and it is not called off.
    if (!read.isAt(SiteFlag.Released | SiteFlag.Dereferenced) && isPassedAnyway() && this.isClosingBlind()) return true;
    if (read.isWhole) return false;
    const change = this.firstChangeBefore(read);
    const before = change.isWhole ? Value.Unknown : this.history.valueReplacedBy(change.position);
    if (read.value !== Value.Unknown && read.value === before) return true;
    if (read.isEmpty && read.value !== Value.Zero && change.has(Flag.Fills)) return true;
    // A number or a text that is only passed on. An object may be a promise to wait for, or a queue to join.
    if (!read.isCheck && read.value !== Value.Unknown && objectIn(read.value) === 0 && objectIn(before) === 0)
      return !read.isAt(SiteFlag.Keyed) || read.overlaps(this.closing);
    // `if (this.timer) clearTimeout(this.timer)` does nothing if the timer has yet to be made, and the task goes on.
    return change.turn === this.closing.turn && isFirstSetUp(change) && !read.isDereferenced && isPassedAnyway();
  }

  /** Whether the first task goes from its wait to the closing, and on, without a check that could stop or undo it. */
  private isClosingBlind(): boolean {
    const { first, closing, intruder } = this;
    const matters = (check: Access): boolean =>
      check.isAt(SiteFlag.Released | SiteFlag.Judged) ||
      (check.position < closing.position && first.isDecidedBy(check));
    return (this.isBlind ??= closing.turn < intruder.turn && !this.closingChecks().some(matters));
  }

  /** In `latest = x; if (timer) clearTimeout(timer)` the intruder goes on to find the first task at work, and may call it off. */
  private claimSeenAfterwards(): Access | undefined {
    const { history, closing, intruder } = this;
    for (let position = intruder.position + 1; position <= history.endOf(intruder.turn); position++) {
      const read = new Access(history, position);
      if (read.stretch !== intruder.stretch) break;
      if (!read.isRead || read.has(Flag.Inert) || read.overlaps(closing) || !isVisibleFrom(read.site, closing.site))
        continue;
      const last = lastWriteIn(closing.turn, read);
      if (last && withdrawsClaim(last, firstChangeIn(last))) return read;
    }
    return undefined;
  }

  /** In `if (!data) data = await (loading ??= load())` the first task leaves a claim on its way, which a second would find. */
  private claimOnTheWay(): Access | undefined {
    const { first, closing, history } = this;
    const { opening } = this.proposal.window!;
    const way = first.between(opening.position + 1, closing.turn - 1);
    const writes = new Writes(way);
    const later = new Writes(accessesIn(history, range(closing.turn, history.endOf(closing.turn))));
    return way.find((read) => {
      const write = read.isRead && !read.overlaps(closing) ? writes.lastOver(read) : undefined;
      if (
        !write ||
        write.position < read.position ||
        write.has(Flag.Unchanged) ||
        !read.isCheck ||
        this.isPrivate(read)
      )
        return false;
      // `++count` is no claim, wherever its value ends up.
      if (!read.isAt(SiteFlag.Guard) && write.isAt(SiteFlag.Derived)) return false;
      const isPromise = objectIn(write.value) !== 0 && kindOf(objectIn(write.value)) === ObjectKind.Promise;
      return isPromise || later.lastOver(read) !== undefined || first.isDecidedBy(read);
    });
  }

  /** Whether each call has such a place of its own: it was made on the way, or the peer has another at the same site. */
  private isPrivate(read: Access): boolean {
    const { history, intruder } = this;
    if (history.isScopeNewerThan(read.object, this.proposal.window!.opening.position)) return true;
    const theirs = (this.intrudersAccesses ??= accessesIn(history, range(intruder.turn, history.endOf(intruder.turn))));
    return theirs.some((access) => access.site === read.site) && !theirs.some((access) => access.overlaps(read));
  }

  /** The checks of the closing's turn that its author can be relying on. */
  private closingChecks(): Access[] {
    const { history, closing, proposal } = this;
    const { window } = proposal;
    const last = proposal.canBeMadeGood ? history.endOf(closing.turn) : closing.position - 1;
    return accessesIn(history, range(closing.turn, last)).filter((read) => {
      if (!read.isCheck || proposal.frees?.(read)) return false;
      // Another package's check matters only if it answers a question, or stands on the way to the closing.
      const isElsewhere = !isVisibleFrom(read.site, closing.site) && !read.isAnswerTo(closing.site);
      if (isElsewhere && read.position > closing.position) return false;
      if (isElsewhere && read.isAt(SiteFlag.Selected) && !this.first.isDecidedBy(read)) return false;
      // `cache.set(key, value)` looks for the key, and stores the value whatever it finds.
      const isInsideClosing = window && closing.isWrite && read.siteUnder(window.owner) === window.closingSite;
      return !isInsideClosing || isVisibleFrom(read.site, window.closingSite);
    });
  }

  /** In `if (!rooms.has(id)) rooms.set(id, []); rooms.get(id).push(x)` the check plainly changes nothing of the last step. */
  private isBesideThePoint(check: Access): boolean {
    const { first, closing } = this;
    const mayActOnIt = SiteFlag.Judged | SiteFlag.Released | SiteFlag.Dereferenced;
    return (
      check.position < closing.position &&
      check.levels[0]?.site === check.site &&
      check.levels[0].call === closing.levels[0]?.call &&
      !check.isAt(mayActOnIt) &&
      !check.has(Flag.Checks) &&
      !check.overlaps(closing) &&
      !first.isDecidedBy(check) &&
      !first.takesValueFrom(check)
    );
  }

  /** Where the intruder's turn would stop doing as it did: a peer at once, and any other where it resumes what waited for the closing. */
  private endOfIntrusion(): number {
    const { history, closing, intruder } = this;
    if (this.proposal.isPeer) return intruder.position;
    const resumption = history
      .edgesOf(intruder.turn)
      .findLast((edge) => history.turnBefore(edge) === closing.turn && history.kindOfEdge(edge) === Edge.Hard);
    return resumption ?? Infinity;
  }

  /** A check after the wait of something that the turns in the gap change. */
  private secondLook(inGap: readonly number[]): Access | undefined {
    const { history, closing, intruder } = this;
    const [from, to] = [this.endOfIntrusion(), history.endOf(intruder.turn)];
    const moved = inGap.filter(
      (position) => (position < from || position > to) && (intruder.turn !== this.start || position <= to),
    );
    const writes = new Writes(accessesIn(history, moved));
    return this.closingChecks().find((read) => {
      const write = writes.lastOver(read);
      const isOwnValue = read.source?.turn === closing.turn && !read.source.commutes && !read.isWhole;
      const sawItAnyway = intruder.turn === this.start && !read.overlaps(closing);
      const isChanged = write !== undefined && !isOwnValue && !sawItAnyway && !write.hasSameValue(read);
      return isChanged && !this.isBesideThePoint(read) && !this.isRecycled(read, write);
    });
  }

  /** Another package's scratch object, which the intruder borrowed after the first task and left as it was. In the wait it would get another. */
  private isRecycled(check: Access, write: Access): boolean {
    if (isVisibleFrom(check.site, this.closing.site)) return false;
    const found = this.history.valueReplacedBy(firstChangeIn(write).position);
    return found === write.value && found !== Value.Unknown;
  }

  /** A peer would write what the first task wrote, so a check of any of that is a second look. */
  private secondLookAtPeer(): Access | undefined {
    const { first, closing } = this;
    const { opening, owner } = this.proposal.window!;
    const way = first.between(opening.position + 1, this.history.endOf(closing.turn));
    // In `if (!x) await lock(() => { if (!x) … })` the check that counts is the inner one, which the run shows no peer reach.
    const inner = way.find(
      (read) =>
        read.turn < closing.turn &&
        read.overlaps(closing) &&
        (read.stretch !== opening.stretch || read.levels.some(({ call }) => call.enclosing === owner)) &&
        read.isCheck &&
        first.isDecidedBy(read),
    );
    const writes = new Writes(way.filter((write) => !write.has(Flag.Unchanged)));
    const seesPeersWrite = (read: Access): boolean =>
      writes.lastOver(read) !== undefined && !read.drawsNumber && first.isDecidedBy(read) && !this.isPrivate(read);
    return inner ?? this.closingChecks().find((read) => read.overlaps(closing) || seesPeersWrite(read));
  }
}

/** It makes something that was never there, as opposed to giving back a lock or clearing a mark of work under way. */
export function isFirstSetUp(write: Access): boolean {
  const earlier = write.has(Flag.Append) ? undefined : write.source;
  return write.fills && (!earlier || earlier.isWhole || earlier.has(Flag.Unchanged) || !wasSet(earlier));
}

/** The first write to a place in the turn of the given one. */
function firstChangeIn(last: Access): Access {
  let write = last;
  for (let steps = 0; steps < MOST_WRITES_BACK && write.source?.turn === last.turn; steps++) write = write.source;
  return write;
}

/** What an earlier turn left in the place that is read, whatever has been written there since. */
function lastWriteIn(turn: number, read: Access): Access | undefined {
  let write = read.source;
  for (let steps = 0; steps < MOST_WRITES_BACK && write && write.turn > turn; steps++) write = write.source;
  return write?.turn === turn ? write : undefined;
}

function wasSet(write: Access): boolean {
  return write.history.valueReplacedBy(write.position) === Value.True;
}

/** `last` ends, and `first` begins, one turn's writes to a place that held a mark of work under way until then. */
function withdrawsClaim(last: Access, first: Access): boolean {
  if (last.has(Flag.Removal) || last.isAt(SiteFlag.Deletes)) return true;
  return !first.fills && first.source !== undefined && (last.isWhole || isFalsy(last.value) || last.commutes);
}

function accessesIn(history: History, positions: readonly number[]): Access[] {
  return positions
    .filter((position) => history.run.opOf(position) <= Op.Write)
    .map((position) => new Access(history, position));
}

/** The writes among some accesses, by object. */
class Writes {
  private readonly byObject = new Map<number, Access[]>();

  constructor(accesses: readonly Access[]) {
    for (const write of accesses) {
      if (!write.isWrite || write.has(Flag.Undone)) continue;
      if (!this.byObject.get(write.object)?.push(write)) this.byObject.set(write.object, [write]);
    }
  }

  lastOver(read: Access): Access | undefined {
    return this.byObject.get(read.object)?.findLast((write) => write.overlaps(read));
  }
}
