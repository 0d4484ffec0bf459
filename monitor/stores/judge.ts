/** Takes a pair of accesses to a store to a finding, a suspect or a reason, by the stages that pairs in memory go through. */
import { Flag } from '../../vocabulary/events';
import { SiteFlag } from '../../vocabulary/sites';
import { Edge, Value } from '../../vocabulary/tasks';
import type { Budget } from '../budget';
import { Access, isCheck } from '../tasks/access';
import type { Call } from '../tasks/calls';
import { range } from '../tasks/closure';
import { isPeerOpening } from '../tasks/harms/harm';
import type { Limits } from '../tasks/judge';
import type { TaskMonitor } from '../tasks/monitor';
import { Operation, windowBetween } from '../tasks/operations';
import { Ancestors, followsClients } from '../tasks/order';
import type { Proposal } from '../tasks/proposal';
import type { PairVerdict } from '../tasks/verdict';
import { Reordering } from '../tasks/witness';
import { countDrops } from '../witness';
import { type StoreAccess, changedNothing, endsAfter, isEmpty, isSql, isWrite } from './access';
import { assumptionsOf, isClaim } from './guards';
import { STORE_HARMS } from './harms/all';
import type { Peer, StoreHarm } from './harms/harm';
import { lostWrite } from './harms/lost-write';
import { waitedForConnection, withAnotherConnection } from './pools';
import { Overlap, compare, overlapOf } from './rows';
import { StoreWindow } from './uses';

/** What the judge needs to know of the rest of the run. */
export interface Surroundings {
  /** The accesses to stores that were made under a call, oldest first. */
  accessesUnder(call: Call): readonly StoreAccess[];
  /** Whether an event is a driver's or a pool's own business. */
  isBookkeeping(position: number): boolean;
}

/** A window, and an access that may get into it. */
export interface Intrusion {
  window: StoreWindow;
  intruder: StoreAccess;
  peer?: Peer;
  /** It did get in. */
  isObserved?: boolean;
}

/** Both calls found nothing, and the first one's write puts something there. A comparison with some value might pass all the same. */
function wouldStop({ opening, closing, window }: StoreWindow, read: StoreAccess, write: StoreAccess): boolean {
  return (
    isEmpty(opening) &&
    isEmpty(read) &&
    overlapOf(opening, closing) === Overlap.Certain &&
    read.call.position < Math.min(closing.call.position, write.call.position) &&
    opening.call.position < write.call.position &&
    !(window.openingSite.flags & SiteFlag.Matched)
  );
}

export class StoreJudge {
  /** Told of a window that another call can get into, though no harm fits. */
  onSuspect: ((intrusion: Intrusion) => void) | undefined = undefined;
  private readonly budget: Budget;

  constructor(
    private readonly tasks: TaskMonitor,
    private readonly around: Surroundings,
  ) {
    this.budget = tasks.budget;
  }

  /** Whether Node or a lock orders two calls, apart from what their drivers do. */
  isOrdered({ call: earlier }: StoreAccess, { call: later }: StoreAccess): boolean {
    const { history } = this.tasks;
    if (waitedForConnection(history, this.budget, earlier, later)) return false;
    const includesClients = followsClients(history, [earlier.turn, later.turn]);
    return new Ancestors(history, this.budget, later.turn, includesClients, true).include(earlier.turn, later.position);
  }

  /** `isOver` says that the later call has had the time to do all that it will. */
  decide(earlier: StoreAccess, later: StoreAccess, limits: Limits, isOver: boolean): PairVerdict {
    const isOrdered = this.isOrdered(earlier, later);
    const intrusions = [
      ...(isWrite(later) ? this.into(later, earlier, limits, isOver) : []),
      ...this.into(earlier, later, limits, isOver),
    ].filter(({ isObserved }) => isObserved || !isOrdered);
    let refused: PairVerdict | undefined;
    for (const intrusion of intrusions) {
      const { window, intruder, peer } = intrusion;
      const harms = peer && this.hasClaim(window) ? [lostWrite] : STORE_HARMS;
      const harm = harms.find((each) => (peer ? each.byPeer?.(window, peer) : each.byWrite?.(window, intruder)));
      const verdict = harm && this.prove(intrusion, harm, limits);
      if (verdict?.outcome === 'finding') return verdict;
      refused ??= verdict;
    }
    if (isOrdered) return { outcome: 'dropped', reason: 'ordered' };
    for (const intrusion of isOver ? intrusions : []) if (!intrusion.isObserved) this.onSuspect?.(intrusion);
    return refused ?? { outcome: 'suspect', reason: 'no-harm' };
  }

  private at({ call }: StoreAccess): Access {
    return new Access(this.tasks.history, call.position);
  }

  private operationAt(access: StoreAccess, { floor }: Limits): Operation {
    return new Operation(this.at(access), this.budget, floor, 0, true);
  }

  private windowsOf(closing: StoreAccess, limits: Limits): StoreWindow[] {
    const operation = this.operationAt(closing, limits);
    const windows: StoreWindow[] = [];
    for (const opening of changedNothing(closing) || closing.call.transaction?.end === Infinity
      ? []
      : closing.openings) {
      const { turn, answerTurn = Infinity } = opening.call;
      const isBefore =
        turn >= limits.floor && turn < closing.call.turn && answerTurn <= closing.call.turn && operation.follows(turn);
      const window = isBefore ? windowBetween(this.at(opening), this.at(closing)) : undefined;
      // What a library reads and writes within one call of its own, as an ORM's `save` does, is its own business.
      if (!window || window.openingSite === window.closingSite || !(window.closingSite.flags & SiteFlag.Selected))
        continue;
      windows.push(new StoreWindow(opening, closing, window, operation));
    }
    return windows.filter((window, i) => !windows.slice(0, i).some((newer) => this.isSecondLook(newer, window)));
  }

  /** An earlier read no longer counts once the same has been read and checked again. */
  private isSecondLook(newer: StoreWindow, older: StoreWindow): boolean {
    const isSameQuestion =
      newer.opening.locks ||
      (newer.opening.effect === older.opening.effect && newer.opening.where.size === older.opening.where.size);
    return isSameQuestion && compare(newer.opening.where, older.opening.where) !== Overlap.None && newer.isDecided;
  }

  /** The windows that `closing` ends and that `intruder` has to do with. */
  private into(closing: StoreAccess, intruder: StoreAccess, limits: Limits, isOver: boolean): Intrusion[] {
    return this.windowsOf(closing, limits).flatMap((window): Intrusion[] => {
      const { opening } = window;
      if (this.at(intruder).siteUnder(window.window.owner) || this.isVerified(window)) return [];
      if (!isWrite(intruder)) return this.peerAt(window, intruder, isOver).map((peer) => ({ window, intruder, peer }));
      if (intruder.call.position > closing.call.position)
        return [{ window, intruder }, ...this.alsoTaken(window, intruder)];
      const isObserved = endsAfter(intruder, opening);
      const [peer] = isObserved ? intruder.openings.flatMap((theirs) => this.peerAt(window, theirs, false)) : [];
      if (peer?.closing === intruder) return [{ window, intruder, peer, isObserved }];
      // A write that came first may have set things up. Only an update could as well have come a little later.
      return isObserved || intruder.effect === 'adds' || this.windowsOf(intruder, limits).some((own) => own.takesValue)
        ? [{ window, intruder, isObserved }]
        : [];
    });
  }

  /** A removal that found nothing closes no window of its own, though its call had taken the same entry. */
  private alsoTaken(window: StoreWindow, removal: StoreAccess): Intrusion[] {
    if (removal.effect !== 'removes' || !changedNothing(removal) || removal.call.transaction) return [];
    return removal.openings
      .filter(({ call }) => (call.answerTurn ?? Infinity) <= window.closing.call.turn)
      .flatMap((read) => this.peerAt(window, read, false))
      .map((peer) => ({ window, intruder: peer.opening, peer, isObserved: true }));
  }

  /** Whether the operation reads the place once more after its write, and checks what it finds. */
  private isVerified({ closing, window }: StoreWindow): boolean {
    if (closing.effect !== 'adds' && closing.effect !== 'inserts') return false;
    return this.around.accessesUnder(window.owner).some((read) => {
      const isLater = read.place === closing.place && !isWrite(read) && read.call.position > closing.call.position;
      return (
        isLater &&
        this.at(read).siteUnder(window.owner) !== window.openingSite &&
        this.at(read).isCheckWithin(window.owner)
      );
    });
  }

  /** Whether the operation claims something on its way, as with `SET NX`, which may turn a second one back. */
  private hasClaim({ opening, closing, window }: StoreWindow): boolean {
    return this.around.accessesUnder(window.owner).some((other) => {
      const isBetween = other.call.position > opening.call.position && other.call.position < closing.call.position;
      return (
        isBetween && (isClaim(other) || (other.tells && isCheck(this.tasks.history, other.call.position, window.owner)))
      );
    });
  }

  private peerAt(first: StoreWindow, read: StoreAccess, isOver: boolean): Peer[] {
    const { opening, closing, window } = first;
    const event = read.call.position >= this.tasks.history.run.horizon ? this.at(read) : undefined;
    if (!event || read.effect !== opening.effect || !isPeerOpening(event, window)) return [];
    if (overlapOf(read, closing) !== Overlap.Certain && compare(read.where, opening.where) !== Overlap.Certain)
      return [];
    const { call } = event.levels.find(({ site }) => site === window.openingSite)!;
    const isClosing = (write: StoreAccess): boolean =>
      write.call.position > read.call.position &&
      write.place === closing.place &&
      write.effect === closing.effect &&
      this.at(write).siteUnder(call) === window.closingSite;
    // One call may write a draft first, and then put it in place.
    const writes = this.around.accessesUnder(call).filter(isClosing);
    const theirs = writes.find((write) => overlapOf(write, closing) !== Overlap.None) ?? writes[0];
    const given = [call.given, window.owner.given];
    const args = given.includes(Value.Unknown) ? 'unknown' : given[0] === given[1] ? 'same' : 'other';
    return [
      {
        opening: read,
        closing: theirs,
        hasStopped:
          (theirs !== undefined && wouldStop(first, read, theirs)) ||
          (isOver && (!theirs || (!isSql(theirs) && overlapOf(theirs, closing) === Overlap.None))),
        arguments: args,
      },
    ];
  }

  private prove(
    { window, intruder, peer, isObserved = false }: Intrusion,
    harm: StoreHarm,
    limits: Limits,
  ): PairVerdict {
    const { history, gaps } = this.tasks;
    const { opening, closing, operation: first } = window;
    const other = this.operationAt(intruder, limits);
    const earlier = (intruder.call.position < closing.call.position ? intruder : closing).call;
    const proposal: Proposal = {
      window: window.window,
      isPeer: peer !== undefined,
      frees: ({ position }) => this.around.isBookkeeping(position),
      // A peer would see what the first call saw. Any other starts from whichever value it finds.
      ignores: (edge) =>
        history.run.has(edge, Flag.Driver) ||
        (history.kindOfEdge(edge) === Edge.Seen &&
          (peer !== undefined || history.turnBefore(edge) === (earlier.transaction?.lastTurn ?? earlier.turn))),
    };
    const suspect = { outcome: 'suspect', harm: harm.name } as const;
    // A client may well have waited for one answer before it asked for something else.
    if (!peer && !isObserved && !this.isBothUpdates(intruder, closing) && this.isClientsOrder(intruder, closing))
      return { ...suspect, reason: 'client' };
    const start = Math.min(opening.call.turn, intruder.call.turn);
    const schedule = isObserved
      ? { start, order: range(start, closing.call.position) }
      : peer && waitedForConnection(history, this.budget, closing.call, intruder.call)
        ? withAnotherConnection(history, closing.call, intruder.call)
        : new Reordering(first, other, proposal, this.budget).build();
    if ('obstacle' in schedule) return { ...suspect, reason: schedule.obstacle, read: schedule.read };
    if (countDrops(schedule.order) > limits.k) return { ...suspect, reason: 'height' };
    if (!isObserved && gaps.mayOrder(closing.call.position, intruder.call.position))
      return { ...suspect, reason: 'gap' };
    const calls = [opening, intruder, closing].map(({ call }) => call);
    this.tasks.announce(
      { first, closing: first.access, intruder: other.access, harm, proposal, schedule, isObserved },
      {
        store: closing.call.store,
        name: closing.name,
        statements: calls.map(({ text }) => text),
        assumed: assumptionsOf(window),
      },
    );
    return { outcome: 'finding', harm: harm.name };
  }

  /** Two clients can each change one value at once, whatever this run's client did. */
  private isBothUpdates(intruder: StoreAccess, closing: StoreAccess): boolean {
    return closing.effect !== 'removes' && (intruder.effect === 'adds' || intruder.openings.length > 0);
  }

  private isClientsOrder(one: StoreAccess, other: StoreAccess): boolean {
    const [earlier, later] = [one.call, other.call].sort((a, b) => a.position - b.position);
    return new Ancestors(this.tasks.history, this.budget, later.turn, true, true).include(earlier.turn, later.position);
  }
}
