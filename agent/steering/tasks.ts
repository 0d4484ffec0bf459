/** Holds back async completions until another task has made its access. */
import { AsyncResource } from 'node:async_hooks';
import { types } from 'node:util';
import {
  type CompletionHold,
  type Hold,
  type WindowHold,
  siteKey,
  stackKey,
  storeCallKey,
  wordsFor,
} from '../../vocabulary/plans';
import { ALL_KEYS, TurnStart } from '../../vocabulary/tasks';
import { type Frame, currentCallSite, currentFrame, setCall } from '../recorder/frames';
import { currentTurn, currentTurnStart } from '../recorder/turn';
import { ring } from '../transport/ring';
import { type Completion, gated } from './completions';
import { type SteeringContext, sleep } from './context';
import { forgetHold, releaseWhenIdle } from './idle';

const { now } = performance;
/** Lets the other task's turn, and what it starts at once, come first. */
const GRACE_MS = 2;

/** A hold that has begun. */
interface Holding {
  index: number;
  hold: WindowHold | CompletionHold;
  /** For a window: the call that owns it, and the place that it is on. */
  owner?: Frame;
  place?: [handle: number, key: number];
  waiting: Completion[];
  timer: NodeJS.Timeout;
  began: number;
  isOver: boolean;
}

function isUnder(frame: Frame | undefined, owner: Frame): boolean {
  for (let call = frame; call; call = call.caller)
    for (let scope: Frame | undefined = call; scope; scope = scope.enclosing) if (scope === owner) return true;
  return false;
}

/** Our own timers must not be gated, or counted as the program's. */
function later(work: () => void, ms: number): NodeJS.Timeout {
  const frame = currentFrame;
  setCall(undefined, currentCallSite);
  const timer = setTimeout(work, ms);
  setCall(frame, currentCallSite);
  return timer;
}

export class TaskSteering {
  private holdings: Holding[] = [];
  private readonly paused = new Set<Hold>();
  private readonly begun = new Set<number>();
  private readonly fileSteps = new Map<string, number>();
  private readonly counts = new Map<string, number>();

  constructor(private readonly context: SteeringContext) {}

  /** Lets go of all that is held, when the test has ended. */
  release(): void {
    for (const holding of this.holdings) if (!holding.isOver) this.end(holding, 'gave up');
  }

  before(id: number, action: string, frame?: Frame, place?: [handle: number, key: number]): void {
    if (this.context.plan.holds.length > 0) this.step(id, siteKey(this.context.site(id)), action, frame, place);
  }

  afterStoreCall(frame: Frame, callSite: number, verb: string): void {
    const { context } = this;
    if (context.plan.holds.length > 0)
      this.step(
        callSite,
        storeCallKey(context.callers(frame, callSite), verb),
        `has the answer to its ${verb} from`,
        frame,
      );
  }

  /** Holds an answer back if it is for a call whose window is open. */
  gateInWindow(completion: Completion): boolean {
    const holding = this.windowOver(completion.frame);
    holding?.waiting.push({ ...completion, deliver: AsyncResource.bind(completion.deliver) });
    return holding !== undefined;
  }

  /** `site` is the name that plans have for the step. */
  private step(id: number, site: string, action: string, frame?: Frame, place?: [handle: number, key: number]): void {
    const { context } = this;
    if (context.plan.pauseMs !== undefined)
      return this.pauseIf((hold) => hold.kind === 'window' && hold.closing.site === site);
    const call = frame ?? currentFrame;
    const log = (who: string): void => context.logAccess(who, action, context.site(id), frame);
    for (const holding of [...this.holdings]) {
      const { index, hold, owner } = holding;
      const isOwn = owner !== undefined && isUnder(call, owner);
      const isSamePlace =
        !holding.place ||
        (holding.place[0] === place?.[0] &&
          (holding.place[1] === place[1] || Math.max(holding.place[1], place[1]) >= ALL_KEYS));
      if (!holding.isOver && !isOwn && isSamePlace && hold.until[0]?.site === site) {
        log('another task');
        this.end(holding, 'met');
      } else if (hold.kind === 'window' && isOwn && hold.closing.site === site) {
        log('the first task');
        if (holding.isOver) context.log({ entry: 'closed', hold: index });
        else this.end(holding, 'gave up');
        this.holdings = this.holdings.filter((other) => other !== holding);
      }
    }
    const count = this.count(site);
    context.plan.holds.forEach((hold, index) => {
      if (hold.kind !== 'window' || hold.at.site !== site || hold.at.count !== count || !context.isOn(hold.at)) return;
      log('the first task');
      const opener = this.ownerOf(hold, siteKey(context.site(id)), frame);
      this.begin(index, hold, { owner: (hold.isCarried && opener?.enclosing) || opener, place });
    });
  }

  gate(completion: Completion): boolean {
    const { context } = this;
    const held = { ...completion, deliver: AsyncResource.bind(completion.deliver) };
    // A timer cannot overtake an earlier one of its length, so that one goes first, and the hold falls on whatever comes next.
    for (const holding of completion.length === undefined ? [] : this.holdings) {
      const untilTimer = holding.hold.kind === 'completion' ? holding.hold.untilTimer : undefined;
      if (untilTimer !== completion.length && !holding.waiting.some(({ length }) => length === completion.length))
        continue;
      holding.waiting.push(held);
      if (untilTimer !== undefined) this.end(holding, 'met');
      else if (holding.hold.kind === 'window' || holding.hold.ms === undefined) this.deliver(holding);
      return true;
    }
    const callers = context.callers(completion.frame, completion.callSite);
    const site = stackKey(callers);
    const count = this.count(site);
    const index = this.holdAt(site, count);
    if (context.plan.pauseMs !== undefined) {
      this.pauseIf((hold) => hold === context.plan.holds[index]);
      return false;
    }
    const ms = context.delayFor(site, count);
    let holding = completion.isShared ? undefined : this.windowOver(completion.frame);
    if (!holding && index >= 0) holding = this.begin(index, context.plan.holds[index] as CompletionHold, {});
    if (!holding && ms > 0) {
      const delay: CompletionHold = {
        kind: 'completion',
        at: { thread: ring.thread, site, count, where: callers.slice(0, 3).map(wordsFor).join(', under ') },
        until: [],
        ms,
      };
      context.log({ entry: 'delayed', delay });
      holding = this.begin(-1, delay, {});
    }
    holding?.waiting.push(held);
    return holding !== undefined;
  }

  /** Answers from a socket or a worker come in on a shared resource, so they are held where the window's own code awaits them. */
  gateAwait<Value>(frame: Frame, value: Value): Value {
    if (!types.isPromise(value) || !this.windowOver(frame)) return value;
    const turn = currentTurn;
    return gated(value, (deliver) => {
      const isArrival = currentTurn !== turn && [TurnStart.Other, TurnStart.Answer].includes(currentTurnStart);
      return isArrival && this.gateInWindow({ frame, callSite: 0, deliver });
    }) as Value;
  }

  noteFileStep(frame: Frame, callSite: number): void {
    const site = stackKey(this.context.callers(frame, callSite));
    this.fileSteps.set(site, (this.fileSteps.get(site) ?? 0) + 1);
  }

  /** The monitor counts each request of a `readFile` as a completion, and only the promise of the whole can be held. */
  private holdAt(site: string, count: number): number {
    const { context, begun } = this;
    const steps = this.fileSteps.get(site);
    const index = context.plan.holds.findIndex((hold, i) => {
      if (hold.kind !== 'completion' || hold.at.site !== site || !context.isOn(hold.at) || begun.has(i)) return false;
      return steps === undefined || hold.ms !== undefined ? hold.at.count === count : hold.at.count < steps;
    });
    begun.add(index);
    return index;
  }

  /** A control pauses once for each hold, at the step that the hold would have made late. */
  private pauseIf(isThere: (hold: Hold) => boolean): void {
    const { holds, pauseMs } = this.context.plan;
    const hold = holds.find((each) => !this.paused.has(each) && isThere(each));
    if (!hold) return;
    this.paused.add(hold);
    sleep(('ms' in hold ? hold.ms : undefined) ?? Math.min(pauseMs!, this.context.roomMs));
  }

  private windowOver(frame: Frame): Holding | undefined {
    return this.holdings.find(({ owner, isOver }) => owner && !isOver && isUnder(frame, owner));
  }

  private count(key: string): number {
    const count = this.counts.get(key) ?? 0;
    this.counts.set(key, count + 1);
    return count;
  }

  private ownerOf({ level }: WindowHold, site: string, own: Frame | undefined): Frame | undefined {
    if (own && site === level) return own;
    let [frame, callSite] = own ? [own.caller, own.callSite] : [currentFrame, currentCallSite];
    while (frame && siteKey(this.context.site(callSite)) !== level) [frame, callSite] = [frame.caller, frame.callSite];
    return frame ?? own ?? currentFrame;
  }

  private begin(index: number, hold: Holding['hold'], window: Pick<Holding, 'owner' | 'place'>): Holding {
    const ms = hold.kind === 'completion' ? hold.ms : undefined;
    const timer = later(() => this.end(holding, ms === undefined ? 'gave up' : 'met'), ms ?? this.context.patienceMs);
    const holding: Holding = { index, hold, ...window, waiting: [], timer, began: now(), isOver: false };
    this.holdings.push(holding);
    if (ms === undefined) releaseWhenIdle(timer, () => this.end(holding, 'gave up'));
    if (index >= 0) this.context.log({ entry: 'held', hold: index });
    return holding;
  }

  private end(holding: Holding, entry: 'met' | 'gave up'): void {
    holding.isOver = true;
    clearTimeout(holding.timer);
    forgetHold(holding.timer);
    if (holding.index >= 0) this.context.log({ entry, hold: holding.index, ms: Math.ceil(now() - holding.began) });
    if (entry === 'gave up' || !holding.owner) this.holdings = this.holdings.filter((other) => other !== holding);
    this.deliver(holding);
  }

  /** Each in a turn of its own, in the order that they came. */
  private deliver(holding: Holding): void {
    for (const { deliver } of holding.waiting.splice(0)) later(deliver, GRACE_MS);
  }
}
