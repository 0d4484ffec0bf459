import { Flag, Op } from '../../vocabulary/events';
import { type Site, SiteFlag } from '../../vocabulary/sites';
import type { Budget } from '../budget';
import type { Prediction } from '../prediction';
import { BYTES_PER_EVENT } from '../run';
import { type Schedule, witnessOf } from '../witness';
import { Audience } from './audience';
import { type AtomicAccess, Cell } from './cell';
import { adoptInitialValue, applyAtomic, applyInOrder, applyNotify, applyWake, isTry } from './episodes';
import { LeftOut } from './left-out';
import { absorbRepeat } from './repeats';
import type { Rows } from './rows';
import { ThreadRun } from './run';
import { isUnwatched, steersNothing } from './sites';
import type { Space } from './space';
import { Spaces } from './spaces';
import { NEVER, Thread } from './thread';

export interface ThreadOptions {
  k: number;
  /** How many events are remembered: a power of two. */
  capacity: number;
  /** The run is a trace: every access has an exact place in it, and every space is one variable. */
  scalar: boolean;
  /** What is known of the source, which a trace does not have. */
  sites?: readonly Site[];
}

const BYTES_PER_CLOCK_ENTRY = 8;
const RETRY_DELAY = 4096;
const MOST_DEFERRED = 10_000;
const LAST_POSITION = 2 ** 31 - 2 ** 20;

/** Takes the events of a run of threads, in order, works out what each needs, and shows them to the detectors. */
export class ThreadMonitor {
  readonly run: ThreadRun;
  readonly threads: Thread[] = [];
  readonly detectors: Audience;
  readonly spaces: Spaces;
  readonly leftOut: LeftOut;
  /** Events before this position are in no finding. */
  floor = 0;
  private readonly sources: number[] = [];
  private deferred: { oldest: number; retry: () => void }[] = [];
  private nextChore = RETRY_DELAY;
  private nextSweep = 0;

  constructor(
    readonly options: ThreadOptions,
    readonly budget: Budget,
    private readonly onPrediction: (prediction: Prediction) => void,
  ) {
    this.run = new ThreadRun(options.capacity);
    this.spaces = new Spaces(this.run, options.sites, options.scalar);
    this.leftOut = new LeftOut(this.run);
    this.detectors = new Audience(options.sites);
  }

  /** Positions are 32-bit, so a run this long must go on in a new monitor. */
  get isFull(): boolean {
    return this.run.end > LAST_POSITION;
  }

  thread(id: number): Thread {
    while (this.threads.length <= id) this.threads.push(new Thread(this.run, this.threads.length, this.threads));
    return this.threads[id];
  }

  /** Makes the thread's next event follow the one at `position`. */
  gate(id: number, position: number): void {
    if (position > 0) this.thread(id).gates.push(position);
  }

  /** An event that touches no memory. */
  step(id: number, op: Op, site: number, space: number = -1, lo: number = 0): number {
    const thread = this.settled(id);
    const position = this.append(thread, op, site, space, lo, lo, Flag.None);
    if (op === Op.Begin && thread.declaredDepth++ === 0) thread.declaredSince = position;
    else if (op === Op.End && thread.declaredDepth > 0) thread.declaredDepth--;
    return this.conclude(position, thread);
  }

  plain(
    id: number,
    op: Op.Read | Op.Write,
    site: number,
    space: number,
    lo: number,
    hi: number,
    flags: number = Flag.None,
  ): number {
    const thread = this.settled(id);
    return this.takePlain(this.append(thread, op, site, space, lo, hi, flags), thread);
  }

  /** A plain access that may have gaps. */
  rows(id: number, { op, site, space, lo, hi, count, length, stride }: Rows, flags: number): number {
    const thread = this.settled(id);
    const position = this.append(thread, op, site, space, lo, hi, flags);
    if (count > 1) {
      this.run.setRows(position, length, stride);
      // Each row takes the memory, and the searches' time, that an event would.
      this.budget.earn(count - 1);
      this.nextChore -= count - 1;
      this.nextSweep -= count - 1;
    }
    return this.takePlain(position, thread);
  }

  /** An access to a variable of a trace that is known not to race. `source` is the write that it reads, or 0. */
  cleared(id: number, op: Op.Read | Op.Write, site: number, variable: number, source: number): number {
    const thread = this.settled(id);
    const position = this.append(thread, op, site, variable, 0, 1, Flag.None);
    thread.heed(source);
    return this.conclude(position, thread);
  }

  /** Takes in now the lock-protected writes that a read will see, for ranges whose order within a critical section is lost. */
  foresee(id: number, site: number, spaceId: number, lo: number, hi: number): void {
    if (this.isIdle(Op.Read, site)) return;
    const { run, sources } = this;
    const thread = this.settled(id);
    this.spaces.get(spaceId).writers.collect(lo, hi, run.horizon - 1, sources);
    for (const source of sources.splice(0))
      if (run.heldBy(source) !== 0 && !thread.hasSeen(source)) this.gate(id, source);
  }

  atomic(id: number, access: AtomicAccess): number {
    const { op, site, space: spaceId, lo, width, before, after } = access;
    let { flags } = access;
    const { run } = this;
    const thread = this.thread(id);
    const space = this.spaces.get(spaceId);
    const cell = cellIn(space, lo, before);
    const isInOrder = this.options.sites !== undefined && isUnwatched(this.options.sites[site]);
    if (isInOrder && absorbRepeat(run, thread, cell, access)) return thread.last;
    const { aloneSince, joins } = thread;
    if (this.isIdle(op, site)) flags |= Flag.Inert;
    const isDeferred = this.options.scalar || space.defers(lo, width);
    if (isDeferred) flags |= Flag.Deferred;
    else if (space.deferredFrom !== 0) this.spaces.recall(spaceId, lo, lo + width);
    const plainWriters = isDeferred ? undefined : this.spaces.plainWritersOf(space, lo, width);
    if (isInOrder) {
      flags |= Flag.Blind;
      this.settled(id);
    } else if (plainWriters && plainWriters[0] !== cell.origin) {
      if (cell.value !== before) flags |= Flag.Blind;
      cell.restartFrom(before, plainWriters[0]);
    } else if (cell.value !== before) {
      flags |= Flag.Blind;
      this.followUnseenWrite(thread, cell, access);
    }
    if (!isInOrder) adoptInitialValue(run, cell, op);
    if (!isInOrder && isTry(run, thread, cell, access)) flags |= Flag.Retry;
    const position = this.append(thread, op, site, spaceId, lo, lo + width, flags);
    run.setValues(position, before, after);
    if (!isDeferred) this.inspect(position, thread, space);
    if (plainWriters && op !== Op.Store) for (const writer of plainWriters) thread.heed(writer);
    if (op !== Op.Store && cell.release > cell.writer) thread.heed(cell.release);
    if (isInOrder) applyInOrder(run, thread, cell, position);
    else applyAtomic(run, thread, cell, position, access.threshold);
    if (isInOrder) thread.aloneSince = thread.joins === joins ? Math.min(aloneSince, position) : position;
    if (isDeferred) space.latest = position;
    else this.spaces.remember(position, space);
    return this.conclude(position, thread);
  }

  /** Makes the thread's last event a try at a lock, which has seen `sources`. */
  resumeTries(id: number, spaceId: number, lo: number, sources: number[]): void {
    const thread = this.thread(id);
    thread.trying = this.spaces.get(spaceId).cellAt(lo);
    thread.askedForRest = true;
    this.run.addFlags(thread.last, Flag.Retry);
    thread.addTry(thread.last, sources);
  }

  /** Whether an atomic cell holds a value that no write so far accounts for. */
  isSurprising(spaceId: number, lo: number, width: number, value: number): boolean {
    const space = this.spaces.get(spaceId);
    const cell = space.cellAt(lo);
    return (
      cell !== undefined &&
      cell.value !== value &&
      (this.spaces.plainWritersOf(space, lo, width)?.[0] ?? cell.origin) === cell.origin
    );
  }

  /** Makes a cell rest at 0 from now on. Returns its last write. */
  restartCell(spaceId: number, lo: number): number {
    const cell = cellIn(this.spaces.get(spaceId), lo, 0);
    const { writer } = cell;
    cell.restartFrom(0, cell.origin);
    return writer;
  }

  /** The cell of an atomic operation, a notify or a wake, as it is now. */
  cellOf(position: number): Cell {
    return this.spaces.get(this.run.spaceOf(position)).cellAt(this.run.loOf(position))!;
  }

  /** A notify, or the end of a wait by one. */
  wakeUp(id: number, { op, site, space: spaceId, lo, before, after, flags }: AtomicAccess): number {
    const cell = cellIn(this.spaces.get(spaceId), lo, before);
    if (op === Op.Notify && before !== after) flags |= Flag.Unchanged;
    if (op === Op.Notify && (this.options.sites?.[site].flags ?? 0) & SiteFlag.Unused) flags |= Flag.Inert;
    const thread = op === Op.Wake && this.thread(id).trying === cell ? this.thread(id) : this.settled(id);
    const position = this.append(thread, op, site, spaceId, lo, lo, flags);
    this.spaces.get(spaceId).latest = position;
    (op === Op.Notify ? applyNotify : applyWake)(this.run, thread, cell, position);
    return this.conclude(position, thread);
  }

  /** Repeats a search once more of the run is known, if the event at `oldest` is still remembered then. */
  later(oldest: number, retry: () => void): void {
    if (this.deferred.length < MOST_DEFERRED) this.deferred.push({ oldest, retry });
    else this.budget.cutShort('witnesses', this.run.siteOf(oldest));
  }

  /** Runs every search that is still waiting. More events may follow, and with `isEnd` only those of another test. */
  finish(isEnd: boolean = true): void {
    this.retryDeferred();
    if (isEnd) for (const detector of this.detectors.all) detector.onEnd?.();
  }

  /** Cuts the run in two here, so that nothing before is blamed on anything after. */
  separate(): void {
    this.finish();
    this.floor = this.run.end + 1;
    this.detectors.reset();
  }

  announce(found: Omit<Prediction, 'run' | 'witness'>, schedule: Schedule): void {
    if (Math.min(...found.events) < this.floor) {
      found.tally.count = 0;
      return;
    }
    const witness = witnessOf(
      this.run,
      schedule,
      this.threads.filter(({ count }) => count > 0).map(({ id, count }) => [id, count]),
    );
    this.onPrediction({ ...found, run: this.run, witness });
  }

  private takePlain(position: number, thread: Thread): number {
    const { run, sources, spaces } = this;
    const op = run.opOf(position);
    const site = run.siteOf(position);
    const space = spaces.get(run.spaceOf(position));
    if (space.deferredFrom !== 0) spaces.recall(run.spaceOf(position), run.loOf(position), run.hiOf(position));
    if (this.isIdle(op, site)) run.addFlags(position, Flag.Inert);
    this.inspect(position, thread, space);
    if (op === Op.Read) {
      space.writers.collectUnder(position, run.horizon - 1, sources);
      if (run.has(position, Flag.Inert)) while (sources.length > 0) thread.carry(sources.pop()!);
      else while (sources.length > 0) thread.heed(sources.pop()!);
    } else if (thread.data.length > 0 && this.options.sites![site].value.length > 0) run.setData(position, thread.data);
    spaces.remember(position, space);
    return this.conclude(position, thread);
  }

  private isIdle(op: Op, site: number): boolean {
    return this.options.sites !== undefined && steersNothing(op, this.options.sites[site]);
  }

  private settled(id: number): Thread {
    const thread = this.thread(id);
    if (thread.trying !== undefined) thread.keepTries();
    return thread;
  }

  private append(thread: Thread, op: Op, site: number, space: number, lo: number, hi: number, flags: number): number {
    const { run } = this;
    const position = run.append(op, thread.id, thread.last, ++thread.count, site);
    run.setTarget(position, space, lo, hi);
    while (thread.held !== 0 && (thread.held < run.horizon || run.closerOf(thread.held) !== 0)) {
      thread.held = thread.held < run.horizon ? 0 : run.heldBy(thread.held);
    }
    run.addFlags(position, flags);
    run.setHeld(position, thread.held);
    run.setLock(position, thread.held === 0 ? 0 : run.lockOf(thread.held));
    thread.last = position;
    thread.aloneSince = NEVER;
    while (thread.gates.length > 0) {
      const gate = thread.gates.pop()!;
      run.addGate(position, gate);
      thread.join(gate);
    }
    run.setClock(position, thread.clock);
    return position;
  }

  private inspect(position: number, thread: Thread, space: Space): void {
    const { ofAccesses } = this.detectors;
    for (let n = 0; n < ofAccesses.length; n++) ofAccesses[n].onAccess!(position, thread, space);
  }

  private conclude(position: number, thread: Thread): number {
    this.run.setClock(position, thread.clock);
    const watchers = this.detectors.of(this.run.opOf(position), this.run.siteOf(position));
    for (let n = 0; n < watchers.length; n++) watchers[n](position, thread);
    if (position >= this.nextChore) this.doChores();
    return position;
  }

  /** Any thread may have made the write, so whoever reads it follows them all. */
  private followUnseenWrite(thread: Thread, cell: Cell, { before, site }: AtomicAccess): void {
    for (const other of this.threads) if (other !== thread) this.gate(thread.id, other.last);
    cell.restartFrom(before, this.run.end + 1);
    const place = this.budget.nameOf(site);
    this.budget.note(`unseen ${site}`, () =>
      this.options.scalar
        ? [
            `A lock was taken at ${place} while another thread held it, so nothing was reordered across that point`,
            'Check the recorder of the trace.',
          ]
        : [
            `The cell ${place} was changed by a write that was not seen in time, so nothing was reordered across it`,
            'Look for a plain write to it, or one by native code or WebAssembly.',
          ],
    );
  }

  private retryDeferred(): void {
    for (const { oldest, retry } of this.deferred.splice(0)) if (oldest >= this.run.horizon) retry();
  }

  private doChores(): void {
    const { run } = this;
    this.nextChore = run.end + RETRY_DELAY;
    this.retryDeferred();
    // Each event may have a clock of its own, so with many threads fewer events fit.
    run.reach = Math.min(
      run.reach,
      Math.max(
        2 * RETRY_DELAY,
        Math.floor((run.capacity * BYTES_PER_EVENT) / 2 / (BYTES_PER_CLOCK_ENTRY * this.threads.length)),
      ),
    );
    if (run.horizon === 1 || run.end < this.nextSweep) return;
    this.nextSweep = run.end + run.reach / 2;
    this.spaces.forget(this.budget);
  }
}

function cellIn(space: Space, offset: number, value: number): Cell {
  let cell = space.cellAt(offset);
  if (!cell) (space.cells ??= new Map()).set(offset, (cell = new Cell(offset, value)));
  return cell;
}
