/**
 * Takes one event loop's calls to stores. Each is an event of its run of tasks, at the program's own line and in the turn
 * that sent it. Its pairs are judged later, once it is known how both calls went on.
 */
import { Flag, Op } from '../../vocabulary/events';
import { SiteFlag } from '../../vocabulary/sites';
import type { Command, Query, Reply, StoreNote } from '../../vocabulary/stores';
import { Edge } from '../../vocabulary/tasks';
import { isDue } from '../budget';
import { isCheck } from '../tasks/access';
import type { Call } from '../tasks/calls';
import type { History } from '../tasks/history';
import { NEARBY_TURNS, type SitePair, type TaskMonitor } from '../tasks/monitor';
import { type StoreAccess, type StoreCall, isConditional, isWrite, endsAfter, newStoreCall } from './access';
import { StoreJudge } from './judge';
import { Places } from './places';
import { type Requests, noteFound } from './requests';
import { Overlap, overlapOf } from './rows';
import { UnderCalls } from './under-calls';

interface Pair {
  earlier: StoreAccess;
  later: StoreAccess;
  /** What is known of the pairs at these two places. */
  kind: SitePair;
  wasTried: boolean;
}

const MOST_OPEN_CALLS = 1 << 14;
const MOST_RIVALS = 3;
const MOST_OPENINGS = 4;
const MOST_LEVELS = 8;
const MOST_LOCKS = 32;
const MOST_WAITING = 4096;

export class StoreMonitor {
  readonly judge: StoreJudge;
  private readonly history: History;
  private readonly places = new Places();
  private readonly open = new Map<number, StoreCall>();
  private readonly underCalls = new UnderCalls();
  /** The program's calls that lead into a driver or a pool. */
  private readonly driverSites = new Set<number>();
  private readonly kinds = new Map<string, SitePair>();
  private waiting: Pair[] = [];

  constructor(
    private readonly tasks: TaskMonitor,
    private readonly requests: Requests,
  ) {
    this.history = tasks.history;
    this.judge = new StoreJudge(tasks, {
      accessesUnder: (call) => this.underCalls.of(call).filter((access) => access.call.turn >= tasks.limits.floor),
      isBookkeeping: (position) =>
        this.history.run.has(position, Flag.Driver) ||
        (!(this.history.siteOf(position).flags & SiteFlag.Selected) &&
          this.driverSites.has(this.history.callSiteOf(position))),
    });
  }

  notePool(site: number): void {
    this.driverSites.add(site);
  }

  begin(
    site: number,
    caller: Call | undefined,
    { id, newest, request }: StoreNote & { note: 'call' },
    askedTurn: number,
  ): void {
    // PGlite keeps its tables in files.
    if (request?.store === 'files' && this.driverSites.has(site)) return;
    if (request?.store !== 'files' && caller) this.driverSites.add(site);
    const position = this.history.storeCall(site, caller, newest);
    this.open.set(id, newStoreCall(position, this.history.turn, askedTurn)).delete(id - MOST_OPEN_CALLS);
    if (request) this.describe(id, request);
  }

  describe(id: number, request: Command | Query): void {
    const call = this.open.get(id);
    if (!call || call.turn < this.history.run.horizon) return;
    this.requests.read(call, request);
    if (call.accesses.some(isWrite)) this.history.run.setOp(call.position, Op.Write);
    this.history.setVerb(call.position, call.verb);
    const callers = this.callersOf(call);
    for (const access of call.accesses) {
      if (isWrite(access)) access.openings = this.openingsOf(access, callers);
      if (call.verb === 'rename' && access.effect === 'replaces')
        access.carrier = this.places.rivalsOf(call.accesses[0], 0)[0]?.call.position;
    }
    for (const access of call.accesses) {
      this.underCalls.add(access, callers);
      if (!isWrite(access) && !access.locks) continue;
      this.places.add(access);
      if (call.transaction && call.transaction.locks.length < MOST_LOCKS) call.transaction.locks.push(access);
    }
  }

  answer(id: number, reply: Reply): void {
    const { history } = this;
    const call = this.open.get(id);
    this.open.delete(id);
    if (!call || call.turn < history.run.horizon) return;
    call.reply = reply;
    call.answerTurn = history.turn;
    if (call.store !== 'files') this.setDriverAside(call);
    if (call.turn !== history.turn) history.follow(call.turn, Edge.Hard, Flag.Answer);
    for (const access of call.accesses) {
      noteFound(access);
      const rivals = this.places.rivalsOf(access, this.tasks.limits.floor);
      this.follow(access, rivals);
      if (history.run.callOf(call.position)) this.pair(access, this.withOvertakers(access, rivals));
    }
    if (this.waiting.length > MOST_WAITING) this.settle(true);
  }

  /** Judges the pairs so far. Unless the calls are over, those that are no finding get another look later. */
  settle(isOver: boolean): void {
    const { tasks, history } = this;
    const oldest = history.run.end - history.run.capacity / 2;
    this.waiting = this.waiting.filter((pair) => {
      const isLast = isOver || pair.earlier.call.turn < oldest;
      if (pair.earlier.call.turn < tasks.limits.floor || (pair.wasTried && !isLast)) return !isLast;
      pair.wasTried = true;
      return !this.decide(pair, isLast) && !isLast;
    });
  }

  /** Lets the next test meet the same places afresh. */
  reset(): void {
    this.places.clear();
    for (const kind of this.kinds.values()) kind.meetings = 0;
  }

  /** Returns whether it is a finding. */
  private decide({ earlier, later, kind }: Pair, isOver: boolean): boolean {
    const { tasks, history } = this;
    const positions: [number, number] = [earlier.call.position, later.call.position];
    if (kind.meetings > MOST_RIVALS && !tasks.budget.allows(history.run.end)) {
      if (kind.outcome !== 'finding') tasks.budget.cutShort('races in stores', history.run.siteOf(positions[0]));
      return false;
    }
    const verdict = this.judge.decide(earlier, later, tasks.limits, isOver);
    if (!isOver && verdict.outcome !== 'finding') return false;
    tasks.options.explainer?.notePair(history, positions, verdict);
    if (verdict.outcome === 'suspect') tasks.onUnordered?.(...positions);
    if (verdict.outcome !== 'dropped') tasks.conclude(kind, verdict);
    return verdict.outcome === 'finding';
  }

  /** What has happened since the call was sent, in this turn and in dependencies alone, only brought its answer. */
  private setDriverAside({ position: sent }: StoreCall): void {
    const { history } = this;
    const { run } = history;
    for (let position = run.end; position > Math.max(sent, history.turn, run.horizon); position--) {
      if (
        run.has(position, Flag.Driver | Flag.Stored | Flag.Answer) ||
        history.siteOf(position).flags & SiteFlag.Selected
      )
        return;
      run.addFlags(position, Flag.Driver);
      history.hasDriverEvents = true;
    }
  }

  /** An answer that can have waited for a lock follows the lock's release. One that is checked follows the writes that it saw. */
  private follow(access: StoreAccess, rivals: readonly StoreAccess[]): void {
    const { history } = this;
    const { call, effect } = access;
    const isChecked = history.run.callOf(call.position) !== undefined && isCheck(history, call.position);
    const hasLost = isWrite(access) && (call.reply!.failed || (access.tells && isChecked));
    const isClaim =
      effect === 'claims' ||
      access.locks ||
      isConditional(access) ||
      hasLost ||
      (effect === 'inserts' && access.isUpsert);
    const followed = new Set([history.turn, call.turn]);
    const follow = (turn: number | undefined, edge: Edge): void => {
      if (turn !== undefined && followed.size < followed.add(turn).size) history.follow(turn, edge, Flag.Answer);
    };
    for (const other of rivals) {
      const { transaction, turn, answerTurn } = other.call;
      const isSure = overlapOf(access, other) === Overlap.Certain;
      const hasWaited =
        isWrite(access) && isSure && (effect === 'inserts' ? other.effect === 'removes' : transaction !== undefined);
      if (isClaim || hasWaited) follow(transaction?.lastTurn ?? turn, Edge.Hard);
      else if (isChecked && !isWrite(access) && isWrite(other)) follow(transaction?.lastTurn ?? turn, Edge.Seen);
      // The one before has followed all the rest.
      if (isClaim && other.effect === 'claims' && other.where.size <= access.where.size && answerTurn !== undefined)
        return follow(answerTurn, Edge.Hard);
      if (!isClaim && followed.size > MOST_RIVALS + 2) break;
    }
  }

  /** A write that has got into a window may be of another row than the closing's, as when both calls insert one. */
  private withOvertakers(closing: StoreAccess, rivals: readonly StoreAccess[]): readonly StoreAccess[] {
    const overtakers = closing.openings.flatMap((opening) =>
      this.places.rivalsOf(opening, this.tasks.limits.floor).filter((rival) => endsAfter(rival, opening)),
    );
    return overtakers.length === 0 ? rivals : [...new Set([...overtakers, ...rivals])];
  }

  private pair(later: StoreAccess, rivals: readonly StoreAccess[]): void {
    const { history, judge } = this;
    const { position, turn } = later.call;
    const others = rivals.filter(
      (other) => isWrite(other) && other.call.position < position && history.run.callOf(other.call.position),
    );
    for (const earlier of others.slice(0, MOST_RIVALS)) {
      if ([earlier.call.position, position].some((event) => history.run.has(event, Flag.Quiet))) continue;
      const commutes =
        earlier.effect === later.effect &&
        later.effect !== 'replaces' &&
        earlier.openings.length + later.openings.length === 0;
      if (commutes || [earlier, later].some(({ effect }) => effect === 'claims')) continue;
      const mayBeInside = later.openings.some((opening) => endsAfter(earlier, opening));
      // Two answers that come together send both writes in one turn.
      if (earlier.call.turn === turn && !mayBeInside) continue;
      const isNear = history.numberOf(turn) - history.numberOf(earlier.call.turn) <= NEARBY_TURNS;
      if (!mayBeInside && isNear && judge.isOrdered(earlier, later)) {
        this.tasks.options.explainer?.notePair(history, [earlier.call.position, position], {
          outcome: 'dropped',
          reason: 'ordered',
        });
        continue;
      }
      const key = `${this.nameOf(earlier)} ${this.nameOf(later)}`;
      if (!this.kinds.has(key)) this.kinds.set(key, { meetings: 0, outcome: 'dropped' });
      const kind = this.kinds.get(key)!;
      if (isDue(++kind.meetings)) this.waiting.push({ earlier, later, kind, wasTried: false });
    }
  }

  /** One helper often sends all of a program's queries, so its callers count too. */
  private nameOf({ call: { position }, effect }: StoreAccess): string {
    const { run } = this.history;
    const call = run.callOf(position);
    return `${effect} ${run.siteOf(position)} ${call?.callSite} ${call?.caller?.callSite}`;
  }

  /** The calls that it was made under, and those that made their functions. */
  private callersOf({ position }: StoreCall): Set<Call> {
    const callers = new Set<Call>();
    this.history.forEachLevel(position, (call) => {
      for (let scope: Call | undefined = call; scope; scope = scope.enclosing) callers.add(scope);
      return callers.size < MOST_LEVELS;
    });
    return callers;
  }

  private openingsOf(write: StoreAccess, callers: Set<Call>): StoreAccess[] {
    const openings = new Set<StoreAccess>();
    for (const caller of callers) {
      for (const other of this.underCalls.of(caller).toReversed()) {
        if (other.place !== write.place || isWrite(other) || !other.call.reply || openings.size >= MOST_OPENINGS)
          continue;
        if (overlapOf(other, write) >= (write.effect === 'inserts' ? Overlap.Certain : Overlap.Possible))
          openings.add(other);
      }
    }
    return [...openings].sort((a, b) => b.call.position - a.call.position);
  }
}
