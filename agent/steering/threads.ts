/** Holds threads before their accesses. To the program that is no more than being descheduled. */
import { threadName } from '../../vocabulary/findings';
import { type Point, type ThreadHold, functionKey, siteKey, wordsFor } from '../../vocabulary/plans';
import { atomics } from '../platform/builtins';
import { synchronisations } from '../recorder/ranges';
import type { ThreadStep } from '../recorder/steering';
import { Control, STEERING_WORDS } from '../transport/arena';
import { ring } from '../transport/ring';
import { type SteeringContext, sleep } from './context';
import { Standstill } from './standstill';

/** Long enough for the other thread to make its access, and the few after it. */
const GRACE_MS = 60;
const HEAD_START_MS = 3;
const NAP_MS = 20;
/** Under a test runner any worker will do, so the one that is going to be held may pass the awaited point first. */
const SEVERAL = -1;
/** In a control, how far the held thread has got. */
const PAUSED = 1;
const RESUMED = 2;

const { now } = performance;

interface Watch {
  point: Point;
  /** The shared word that says, by thread number plus one, who has got there, or `SEVERAL`. */
  word: number;
  count: number;
  /** The synchronisation after which a plain access was last counted. */
  countedIn: number;
  /** The buffers in which its thread has taken such a lock. The next change of that cell is a release and no try. */
  holding: Set<number | undefined>;
  isDone: boolean;
}

export class ThreadSteering {
  private readonly watches = new Map<string, Watch>();
  private readonly holds: [index: number, hold: ThreadHold][];
  private readonly delayCounts = new Map<string, { count: number; countedIn: number }>();
  private pausesNext = false;

  constructor(private readonly context: SteeringContext) {
    this.holds = context.plan.holds.flatMap((hold, index): [number, ThreadHold][] =>
      hold.kind === 'thread' ? [[index, hold]] : [],
    );
    for (const point of this.holds.flatMap(([, { at, until, after }]) => [at, ...until, ...(after ? [after] : [])])) {
      const word = Control.Steering + (this.watches.size % STEERING_WORDS);
      if (!this.watchOf(point))
        this.watches.set(JSON.stringify(point), {
          point,
          word,
          count: 0,
          countedIn: -1,
          holding: new Set(),
          isDone: false,
        });
    }
  }

  before({ site: id, manner, offset, buffer, action, frame, value }: ThreadStep): void {
    const { context } = this;
    if (context.plan.pauseMs !== undefined) this.waitOutPause();
    if (this.pausesNext) sleep(GRACE_MS);
    this.pausesNext = false;
    const site = context.site(id);
    this.delay(id, manner);
    let logs = 0;
    for (const watch of this.watches.values()) {
      const { point } = watch;
      if (watch.isDone || !context.isOn(point) || (point.offset !== undefined && point.offset !== offset)) continue;
      if (watch.holding.has(buffer)) {
        if (manner === 'atomic' && !/load|wait/.test(action)) watch.holding.delete(buffer);
        continue;
      }
      const isThere =
        point.takes === undefined
          ? siteKey(site) === point.site
          : manner === 'atomic' && functionKey(site) === point.site;
      if (!isThere) continue;
      if (manner === 'plain' && watch.countedIn === synchronisations) continue;
      watch.countedIn = synchronisations;
      if ((point.takes === undefined ? watch.count++ : watch.count) !== point.count) continue;
      watch.isDone = true;
      this.arrive(
        watch,
        () =>
          logs++ === 0 &&
          context.logAccess(
            threadName(ring.thread),
            point.takes === undefined ? action : 'tries to take',
            site,
            frame,
            value && [value()],
          ),
      );
    }
  }

  /** An atomic update has changed a cell from `before`. */
  afterUpdate({ site: id, offset, buffer }: ThreadStep, before: number): void {
    for (const watch of this.watches.values()) {
      const { point } = watch;
      if (
        point.takes !== before ||
        point.offset !== offset ||
        !this.context.isOn(point) ||
        functionKey(this.context.site(id)) !== point.site
      )
        continue;
      watch.holding.add(buffer);
      if (watch.count++ === point.count)
        for (const [hold, { at }] of this.holds)
          if (this.watchOf(at) === watch) this.context.log({ entry: 'passed', hold });
    }
  }

  private watchOf(point: Point): Watch {
    return this.watches.get(JSON.stringify(point))!;
  }

  private arrive(watch: Watch, logAccess: () => void): void {
    const own = this.holds.filter(([, { at }]) => this.watchOf(at) === watch);
    const awaited = this.holds.filter(([, { until }]) => until.some((point) => this.watchOf(point) === watch));
    const { pauseMs } = this.context.plan;
    if (pauseMs !== undefined) {
      if (own.length > 0) this.pauseAll(watch, own[0][1].ms ?? pauseMs);
      return;
    }
    if (own.length === 0) logAccess();
    const isFirst = atomics.compareExchange(ring.arena.control, watch.word, 0, ring.thread + 1) === 0;
    if (!isFirst) atomics.store(ring.arena.control, watch.word, SEVERAL);
    atomics.notify(ring.arena.control, watch.word);
    this.pausesNext = awaited.some(([, { goesFirst }]) => goesFirst);
    for (const [index, hold] of isFirst ? own : []) this.hold(index, hold);
    if (isFirst && own.length > 0) logAccess();
  }

  /** A control stops every thread for as long as the hold stopped one, and so keeps their order. */
  private pauseAll({ word }: Watch, ms: number): void {
    const { control } = ring.arena;
    if (atomics.compareExchange(control, word, 0, PAUSED) !== 0) return;
    ring.publish();
    sleep(ms);
    atomics.store(control, word, RESUMED);
  }

  private waitOutPause(): void {
    const isPaused = (): boolean =>
      this.holds.some(([, { at }]) => atomics.load(ring.arena.control, this.watchOf(at).word) === PAUSED);
    if (!isPaused()) return;
    // The thread that paused may have been terminated.
    for (let naps = (this.context.patienceMs + this.context.plan.pauseMs!) / NAP_MS; naps > 0 && isPaused(); naps--)
      sleep(NAP_MS);
    sleep(GRACE_MS);
  }

  private hold(index: number, { until, goesFirst, ms }: ThreadHold): void {
    const { context } = this;
    const { control } = ring.arena;
    ring.publish();
    context.log({ entry: 'held', hold: index });
    const began = now();
    if (ms !== undefined) sleep(ms);
    let naps = context.patienceMs / NAP_MS;
    const standstill = new Standstill();
    const isMet = until.every((point) => {
      const { word } = this.watchOf(point);
      for (
        let who = atomics.load(control, word);
        who === 0 || who === ring.thread + 1;
        who = atomics.load(control, word)
      ) {
        if (naps-- <= 0 || standstill.isReached()) return false;
        atomics.wait(control, word, who, NAP_MS);
      }
      return true;
    });
    context.log({ entry: isMet ? 'met' : 'gave up', hold: index, ms: Math.ceil(now() - began) });
    if (isMet && until.length > 0) sleep(goesFirst ? HEAD_START_MS : GRACE_MS);
  }

  private delay(id: number, manner: ThreadStep['manner']): void {
    const { context } = this;
    if (context.orders.seed === undefined) return;
    const site = siteKey(context.site(id));
    if (!this.delayCounts.has(site)) this.delayCounts.set(site, { count: 0, countedIn: -1 });
    const tally = this.delayCounts.get(site)!;
    if (manner === 'plain' && tally.countedIn === synchronisations) return;
    tally.countedIn = synchronisations;
    const count = tally.count++;
    const ms = context.delayFor(site, count);
    if (ms === 0) return;
    context.log({
      entry: 'delayed',
      delay: {
        kind: 'thread',
        at: { thread: ring.thread, site, count, where: wordsFor(context.site(id)) },
        until: [],
        ms,
      },
    });
    sleep(ms);
  }
}
