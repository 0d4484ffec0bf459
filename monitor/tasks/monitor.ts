import type { Budget } from '../budget';
import { Flag, Op } from '../events';
import { type Prediction, Tallies, type WindowKind } from '../prediction';
import type { Site } from '../sites';
import { countDrops, witnessOf } from '../witness';
import { range } from './closure';
import { History } from './history';
import { breaksByWriting, isSameOpening, keepsOthersOut } from './intruders';
import { Reordering } from './reorder';
import { type Window, WindowFinder, isCheck } from './windows';

export interface TaskOptions {
  k: number;
  capacity: number;
}

/** For each pair of sites, the newest windows on a target are the likeliest to be unordered with what comes next. */
const WINDOWS_PER_SITE_PAIR = 3;
const MOST_WINDOWS_PER_KEY = 24;
const MOST_WRITES_INSIDE = 8;
const NEARBY = 32;
const WHOLE = -1;

/** Finds the atomicity violations among the tasks of one event loop. It looks at a turn once that has ended. */
export class TaskMonitor {
  readonly history: History;
  /** Nothing before this position may be reordered with anything after it. */
  floor = 0;
  /** Work that has to wait for the end of the turn. */
  readonly afterTurn: (() => void)[] = [];
  onAccess: ((position: number) => void) | undefined = undefined;
  private examined = 0;
  private nextSweep: number;
  private readonly finder: WindowFinder;
  private readonly tallies = new Tallies();
  /** Closed windows, by object and by the key of their closing. */
  private readonly windows = new Map<number, Map<number, Window[]>>();

  constructor(
    private readonly options: TaskOptions,
    sites: readonly Site[],
    private readonly budget: Budget,
    private readonly onPrediction: (prediction: Prediction) => void,
  ) {
    this.history = new History(options.capacity, sites);
    this.finder = new WindowFinder(this.history, budget, (window) => this.takeWindow(window));
    this.nextSweep = options.capacity;
  }

  /** Examines the events that have come since the last call. */
  examine(): void {
    const { run } = this.history;
    for (let position = Math.max(this.examined + 1, run.horizon); position <= run.end; position++) {
      if (run.opOf(position) > Op.Write) continue;
      if (this.windows.size > 0) this.tryAsIntruder(position);
      this.finder.take(position);
      this.onAccess?.(position);
    }
    this.examined = run.end;
    if (this.afterTurn.length > 0) for (const work of this.afterTurn.splice(0)) work();
    if (run.end >= this.nextSweep) this.sweep();
  }

  /** Cuts the run in two here, so that nothing before is blamed on anything after. */
  separate(): void {
    this.examine();
    this.floor = this.history.run.end + 1;
    this.windows.clear();
  }

  reset(): void {
    this.tallies.clear();
  }

  private keyOf(position: number): number {
    const { run } = this.history;
    return this.history.isWhole(position) || run.has(position, Flag.Append) ? WHOLE : run.lo[position & run.mask];
  }

  private windowsOn(position: number): Window[] {
    const { run } = this.history;
    const byKey = this.windows.get(run.space[position & run.mask]);
    if (!byKey) return [];
    const lists = this.history.isWhole(position)
      ? [...byKey.values()].slice(-MOST_WINDOWS_PER_KEY)
      : [byKey.get(run.lo[position & run.mask]) ?? [], byKey.get(WHOLE) ?? []];
    return lists.flat().filter(({ opening }) => opening >= run.horizon);
  }

  private tryAsIntruder(position: number): void {
    const { history } = this;
    const isWrite = history.run.opOf(position) === Op.Write;
    for (const window of this.windowsOn(position)) {
      if (isWrite ? breaksByWriting(history, window, position) : isSameOpening(history, window, position))
        this.attempt(window, position);
    }
  }

  private takeWindow(window: Window): void {
    const { history } = this;
    const { run } = history;
    const { opening, closing } = window;
    if (opening < this.floor || run.has(opening, Flag.Quiet) || run.has(closing, Flag.Quiet)) return;
    if (window.kind === 'check-use' && this.isUpdatedAtOnce(window)) return;
    const inside: number[] = [];
    const chain = history.isWhole(closing) || run.has(closing, Flag.Append) ? run.unlike : run.earlier;
    const last = run.has(closing, Flag.Append) ? run.unlike[closing & run.mask] : run.earlier[closing & run.mask];
    for (let write = last; write > opening && inside.length < MOST_WRITES_INSIDE; write = chain[write & run.mask])
      inside.push(write);
    for (const write of inside) if (breaksByWriting(history, window, write)) this.attempt(window, write);
    // A use that saw a newer value was waiting for it.
    if ((inside.length > 0 && run.opOf(closing) === Op.Read) || run.threadOf(opening) === run.threadOf(closing)) return;

    if (window.kind === 'update' && window.byValue) {
      for (const other of this.windowsOn(opening)) {
        const isOther =
          other.kind === 'update' && other.owner !== window.owner && other.openingSite !== window.openingSite;
        if (
          isOther &&
          other.closing < opening &&
          run.overlap(other.closing, closing) &&
          !history.siteUnder(opening, other.owner)
        )
          this.attempt(other, opening);
      }
      // An earlier update could as well have come a little later.
      const source = run.earlier[opening & run.mask];
      if (
        source >= Math.max(this.floor, run.horizon) &&
        run.has(source, Flag.Inert) &&
        !isCheck(history, opening) &&
        breaksByWriting(history, window, source)
      )
        this.attempt(window, source);
    }
    this.store(window);
  }

  /** A read that only starts an update of the current value is no use of the one that was checked. */
  private isUpdatedAtOnce({ closing, owner }: Window): boolean {
    const { history } = this;
    const { run } = history;
    const end = Math.min(history.endOf(run.threadOf(closing)), closing + NEARBY);
    return range(closing + 1, end).some(
      (position) =>
        run.opOf(position) === Op.Write &&
        run.overlap(position, closing) &&
        history.siteUnder(position, owner) !== undefined,
    );
  }

  private store(window: Window): void {
    const { run } = this.history;
    const object = run.space[window.closing & run.mask];
    if (!this.windows.has(object)) this.windows.set(object, new Map());
    const byKey = this.windows.get(object)!;
    const known = byKey.get(this.keyOf(window.closing)) ?? [];
    const alike = known.filter(
      ({ openingSite, closingSite }) => openingSite === window.openingSite && closingSite === window.closingSite,
    );
    const dropped =
      alike.length >= WINDOWS_PER_SITE_PAIR ? alike[0] : known.length >= MOST_WINDOWS_PER_KEY ? known[0] : undefined;
    byKey.set(this.keyOf(window.closing), [...known.filter((other) => other !== dropped), window]);
  }

  private attempt(window: Window, intruder: number): void {
    const { history, budget } = this;
    const { run } = history;
    if (intruder < this.floor) return;
    const isOpening = run.opOf(intruder) === Op.Read;
    const key = [window.opening, intruder, window.closing].map((position) => run.siteOf(position)).join();
    if (run.has(intruder, Flag.Quiet) || this.tallies.isFull(key)) return;
    if (!budget.allows(run.end)) return this.tallies.has(key) ? undefined : budget.cutShort('atomicity violations');
    const reordering = new Reordering(history, window, intruder, budget);
    const schedule = reordering.build();
    if (!schedule || countDrops(schedule.order) > this.options.k) return;
    if (isOpening && keepsOthersOut(history, window, reordering.wayToClosing())) return;
    const tally = this.tallies.count(key);
    if (!tally) return;
    const turns = new Map(schedule.order.map((position) => [run.threadOf(position), 0]));
    const kind: WindowKind = isOpening ? 'second-opening' : window.kind;
    const later = reordering
      .wayToClosing()
      .filter((turn) => turn > window.opening)
      .sort((a, b) => a - b);
    const waitSite = later.map((turn) => history.siteUnder(turn, window.owner)).find(Boolean);
    const events = [window.opening, intruder, window.closing];
    this.onPrediction({
      kind: 'atomicity',
      run,
      events,
      observed: reordering.isObserved,
      window: kind,
      tally,
      witness: witnessOf(run, schedule, turns),
      view: { ...window, waitSite },
    });
  }

  private sweep(): void {
    const { run } = this.history;
    this.nextSweep = run.end + run.capacity / 2;
    this.budget.forgot();
    this.history.forget();
    this.finder.forget();
    for (const [object, byKey] of this.windows) {
      for (const [key, list] of byKey) if (list.at(-1)!.opening < run.horizon) byKey.delete(key);
      if (byKey.size === 0) this.windows.delete(object);
    }
  }
}
