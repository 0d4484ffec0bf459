/**
 * Stage 4: the schedule in which the intruder's turn comes just before the closing's. It is what both need, then the
 * intruder's turn, then the closing's. Both must go the same way as in the run, and so neither may notice the other.
 */
import { Flag } from '../../vocabulary/events';
import { SiteFlag } from '../../vocabulary/sites';
import { Value, objectIn } from '../../vocabulary/tasks';
import type { Budget } from '../budget';
import { findSourceConflict } from '../consistency';
import type { Schedule } from '../witness';
import { Access } from './access';
import { isVisibleFrom } from './calls';
import { TurnClosure, range } from './closure';
import type { History } from './history';
import { Notice } from './notice';
import type { Operation } from './operations';
import type { Proposal, Rejection } from './proposal';
import { firstChangeBefore, isFirstSetUp, isTally, lastWriteIn } from './writes';

export class Reordering {
  private readonly history: History;
  private readonly closing: Access;
  private readonly intruder: Access;
  /** The earlier of the two turns, where the schedule leaves the run. */
  private readonly start: number;
  private readonly freed = new Set<number>();
  private readonly notice: Notice;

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
    this.notice = new Notice(first, this.intruder, proposal);
  }

  /** The turns that have to come before both, or why the later of the two cannot be moved up. */
  prerequisites(): number[] | Rejection {
    const { history, closing, intruder, start } = this;
    const later = closing.turn === start ? intruder : closing;
    const closure = new TurnClosure(
      history,
      this.budget,
      [closing.turn, intruder.turn],
      (read) => {
        const isFree = read === later.position || this.mayDiffer(new Access(history, read));
        if (isFree) this.freed.add(read);
        return isFree;
      },
      this.proposal.ignores,
    );
    const turns = new Set<number>();
    if (closure.close(turns, later.turn, later.position, start, start)) return [...turns].sort((a, b) => a - b);
    const blocker = new Access(history, closure.blocker);
    return blocker.isRead ? { obstacle: 'needs-result', read: blocker } : { obstacle: 'ordered' };
  }

  build(): Schedule | Rejection {
    const { history, closing, intruder, start } = this;
    const turns = this.prerequisites();
    if (!Array.isArray(turns)) return turns;
    const inGap = [...turns, intruder.turn].flatMap((turn) => range(turn, history.endOf(turn)));
    this.budget.spend(inGap.length + history.endOf(closing.turn) - closing.turn);
    const rejection = this.notice.find(inGap);
    if (rejection) return rejection;

    const schedule = { start, order: inGap.concat(range(closing.turn, closing.position)) };
    // Past the intruder the witness is no longer exact, and the closing's checks have just been looked at.
    const isFree = (read: number): boolean =>
      this.freed.has(read) ||
      history.run.threadOf(read) === closing.turn ||
      (read >= intruder.position && history.run.threadOf(read) === intruder.turn);
    const conflict = findSourceConflict(history.run, schedule, isFree, this.budget);
    return conflict ? { obstacle: 'inconsistent', read: new Access(history, conflict.reader) } : schedule;
  }

  /** Whether a read that saw the held turn's work can see what was there before, and its task still get as far. */
  private mayDiffer(read: Access): boolean {
    if (this.proposal.frees?.(read)) return true;
    if (!read.isAt(SiteFlag.Selected)) return false;
    const change = read.isWhole ? undefined : firstChangeBefore(read, this.start);
    // The values are quicker to look at than what the read decides.
    const byValues = change && this.mayDifferByValues(read, change);
    if (byValues) return true;
    const decidesNothing = (): boolean => !read.isAt(SiteFlag.Judged) && !this.other.isDecidedBy(read);
    const isPassedAnyway = (): boolean => read.stretch === this.intruder.stretch && decidesNothing();
    // Another package's bookkeeping, such as a free list or a logger's buffer, that cannot have held the task up.
    const isElsewhere = !isVisibleFrom(read.site, this.closing.site) && !isVisibleFrom(read.site, this.intruder.site);
    if (isElsewhere && isPassedAnyway()) return true;
    // In `if (verbose) log(x); socket = null` the intruder gets there either way, and the first task checks nothing.
    if (!read.isAt(SiteFlag.Released | SiteFlag.Dereferenced) && isPassedAnyway() && this.notice.isClosingBlind())
      return true;
    if (!change) return false;
    if (isElsewhere && isTally(change) && decidesNothing()) return true;
    // `if (this.timer) clearTimeout(this.timer)` does nothing if the timer has yet to be made, and the task goes on.
    return (
      byValues ??
      (change.turn === this.closing.turn && isFirstSetUp(change) && !read.isDereferenced && isPassedAnyway())
    );
  }

  /** `change` is the first write that the read would not see. Returns nothing if the values do not tell. */
  private mayDifferByValues(read: Access, change: Access): boolean | undefined {
    const before = change.isWhole ? Value.Unknown : this.history.valueReplacedBy(change.position);
    if (read.value !== Value.Unknown && read.value === before) return true;
    // `depth++; …; --depth` counts from what the held turn left, which is what that found.
    if (before !== Value.Unknown && lastWriteIn(change.turn, read)?.value === before) return true;
    if (read.isEmpty && read.value !== Value.Zero && change.has(Flag.Fills)) return true;
    // A number or a text that is only passed on. An object may be a promise to wait for, or a queue to join.
    if (read.value !== Value.Unknown && objectIn(read.value) === 0 && objectIn(before) === 0 && !read.isCheck)
      return !read.isAt(SiteFlag.Keyed) || read.overlaps(this.closing);
    return undefined;
  }
}
