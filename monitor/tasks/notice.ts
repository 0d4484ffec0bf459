/**
 * Part of stage 4: whether either task would notice the other in the new order. The second may find a claim that the
 * first has left, and the first may take a second look after its wait. Either way the program has thought of it.
 */
import { Flag } from '../../vocabulary/events';
import { SiteFlag } from '../../vocabulary/sites';
import { Edge, Value, isPromise } from '../../vocabulary/tasks';
import { Access } from './access';
import { isVisibleFrom } from './calls';
import { range } from './closure';
import type { History } from './history';
import type { Operation } from './operations';
import type { Proposal, Rejection } from './proposal';
import { Writes, accessesIn, firstChangeIn, isTally, lastWriteIn, withdrawsClaim } from './writes';

const MOST_EVENTS_OF_PEER = 4096;

export class Notice {
  private readonly history: History;
  private readonly closing: Access;
  private readonly intruder: Access;
  /** The earlier of the two turns. */
  private readonly start: number;
  private isBlind: boolean | undefined;
  private intrudersAccesses: Access[] | undefined;

  constructor(
    private readonly first: Operation,
    intruder: Access,
    private readonly proposal: Proposal,
  ) {
    this.closing = first.access;
    this.intruder = intruder;
    this.history = intruder.history;
    this.start = Math.min(this.closing.turn, intruder.turn);
  }

  /** `inGap` has the events that are moved into the first task's wait. */
  find(inGap: readonly number[]): Rejection | undefined {
    const { isPeer } = this.proposal;
    const claim = isPeer ? (this.claimOnTheWay() ?? this.claimUnderOtherKey()) : this.claimSeenAfterwards();
    if (claim) return { obstacle: 'claim', read: claim };
    const look = this.secondLook(inGap) ?? (isPeer ? this.secondLookAtPeer() : undefined);
    return look && { obstacle: 'second-look', read: look };
  }

  /** Whether the first task goes from its wait to the closing, and on, without a check that could stop or undo it. */
  isClosingBlind(): boolean {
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
    // What is set only after another wait keeps nobody out.
    const isSetAtOnce = (read: Access): boolean =>
      way.some(
        (write) => write.isWrite && write.turn === read.turn && write.position > read.position && write.overlaps(read),
      );
    return way.find((read) => {
      const write = read.isRead && !read.overlaps(closing) ? writes.lastOver(read) : undefined;
      const isCheckThenSet =
        write && write.position > read.position && !write.has(Flag.Unchanged) && read.isCheck && isSetAtOnce(read);
      if (!isCheckThenSet || this.proposal.frees?.(read) || this.isPrivate(read)) return false;
      // `++count` is no claim, wherever its value ends up.
      if (!read.isAt(SiteFlag.Guard) && write.isAt(SiteFlag.Derived)) return false;
      return isPromise(write.value) || later.lastOver(read) !== undefined || this.heeds(read);
    });
  }

  /** In `pending[key] ??= load()` the program shares work between calls, and so means calls with another key to do their own. */
  private claimUnderOtherKey(): Access | undefined {
    const { history, closing, intruder } = this;
    const { owner } = this.proposal.window!;
    const inTurnOf = ({ turn }: Access): Access[] => accessesIn(history, range(turn, history.endOf(turn)));
    const claims = inTurnOf(closing)
      .flatMap((write) => (write.wipes && !write.overlaps(closing) && write.source) || [])
      .filter((claim) => isPromise(claim.value) && claim.isAt(SiteFlag.Keyed) && claim.levels[0]?.call === owner);
    return claims.length === 0
      ? undefined
      : inTurnOf(intruder).find(({ site, object }) =>
          claims.some((claim) => claim.site === site && claim.object === object),
        );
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
    const firstWrite = way.find((write) => write.isWrite && !write.has(Flag.Inert) && !this.isPrivate(write));
    const mayBeUnderLock = (read: Access): boolean =>
      (read.turn !== opening.turn || (firstWrite !== undefined && firstWrite.position < read.position)) &&
      (read.stretch !== opening.stretch || read.levels.some(({ call }) => call.enclosing === owner));
    const inner = way.find(
      (read) =>
        read.turn < closing.turn &&
        read.overlaps(closing) &&
        read.isCheck &&
        mayBeUnderLock(read) &&
        first.isDecidedBy(read),
    );
    const writes = new Writes(
      way.filter((write) => !write.has(Flag.Unchanged) && !(write.isWrite && this.isDrivers(write))),
    );
    const seesPeersWrite = (read: Access): boolean =>
      writes.lastOver(read) !== undefined && !read.drawsNumber && this.heeds(read) && !this.isPrivate(read);
    return inner ?? this.closingChecks().find((read) => read.overlaps(closing) || seesPeersWrite(read));
  }

  /** Whether a read decides the closing. A library does not go by the numbers that its user's callback draws, as in `++calls`. */
  private heeds(read: Access): boolean {
    const next = read.at(read.position + 1);
    const isOthersTally =
      !isVisibleFrom(read.site, this.closing.site) && next.isWrite && next.overlaps(read) && isTally(next);
    return !isOthersTally && this.first.isDecidedBy(read);
  }

  /** What a driver writes for the first task, such as the rows of its answer, no peer would find. */
  private isDrivers(write: Access): boolean {
    return this.closing.has(Flag.Stored) && this.proposal.frees!(write);
  }

  /** A call to a store ends its turn, so what the peer does with the answer comes in later ones. */
  private endOfPeer(): number {
    const { history, intruder } = this;
    return intruder.has(Flag.Stored)
      ? Math.min(history.run.end, intruder.position + MOST_EVENTS_OF_PEER)
      : history.endOf(intruder.turn);
  }

  /** Whether each call has such a place of its own: it was made on the way, or the peer has another at the same site. */
  private isPrivate(read: Access): boolean {
    const { history, intruder } = this;
    if (history.isScopeNewerThan(read.object, this.proposal.window!.opening.position)) return true;
    const peer = intruder.levels.find(({ site }) => site === this.proposal.window!.openingSite)!.call;
    const theirs = (this.intrudersAccesses ??= accessesIn(history, range(intruder.turn, this.endOfPeer())));
    // Another entry of the same table may be the business of another call in that turn.
    const isCounterpart = (access: Access): boolean =>
      access.site === read.site && (access.object !== read.object || access.siteUnder(peer) !== undefined);
    return theirs.some(isCounterpart) && !theirs.some((access) => access.overlaps(read));
  }
}
