import { Flag, Op } from '../events';
import { Run } from '../run';
import type { Site } from '../sites';

/** A key is a range of one unit. An access to a whole object covers them all. */
export const ALL_KEYS = 2 ** 30;

export enum FrameMode {
  Plain,
  Atomic,
  Ignored,
}

/** One call of a function in a selected file. */
/** What began a turn. A timer adds its length. */
export enum TurnStart {
  Other,
  Completion,
  Timer,
}

/** Written values are hashed, all but a few. */
export const NULL_VALUE = 6;
export const UNDEFINED_VALUE = 8;

export interface Call {
  caller: Call | undefined;
  callSite: number;
  /** The call that created the function, if that is a callback. */
  enclosing: Call | undefined;
  mode: FrameMode;
  test: number;
  /** For each object, the accesses under this call that may have opened a window. */
  openings: Map<number, Opening[]> | undefined;
}

export interface Opening {
  position: number;
  /** Where in the call's own code the access is made, or the call that leads to it. */
  site: Site;
  isCarried: boolean;
}

export enum Edge {
  /** It holds whatever the outside world does. */
  Hard,
  /** It rests on a client in this process. */
  Soft,
  /** It binds the turn from its start, wherever it was recorded. */
  WholeTurn,
  /** The earlier turn was only ahead in a queue of timers or immediates. */
  Queue,
  /** The turn waited for something that cannot be seen, so it follows all the earlier ones. */
  Everything,
}

const MOST_EVENTS_FROM_CHECK_TO_SET = 16;

interface ObjectState {
  lastWrite: number;
  lastWholeWrite: number;
  lastWrites: Map<number, number> | undefined;
}

/**
 * The run of one event loop. Each turn is a thread, named by the position of its first event, and runs
 * without interruption. For an access, `earlier` is the last write that overlaps it and `before` is its call
 * site; for a write, `unlike` is the last write to the same object. A turn's first event holds its last
 * position in `closer` and its request in `after`.
 */
export class History {
  readonly run: Run;
  /** The first event of the turn under way. */
  turn = 0;
  private readonly calls: (Call | undefined)[] = [];
  private readonly objects = new Map<number, ObjectState>();
  /** This turn's writes of a known value over one of its own. */
  private readonly rewrites: number[] = [];

  constructor(
    capacity: number,
    private readonly sites: readonly Site[],
  ) {
    this.run = new Run(capacity);
  }

  beginTurn(number: number): number {
    while (this.rewrites.length > 0) this.seeThroughIfUndone(this.rewrites.pop()!);
    this.turn = this.run.end + 1;
    const position = this.append(Op.Begin, 0, -1, number, number, undefined);
    this.run.before[position & this.run.mask] = this.run.after[position & this.run.mask] = 0;
    return position;
  }

  follow(turn: number, edge: Edge): void {
    const position = this.append(Op.Follow, 0, -1, edge, edge, undefined);
    this.run.gate[position & this.run.mask] = turn;
  }

  mark(site: number): number {
    const position = this.append(Op.Mark, site, -1, 0, 0, undefined);
    this.run.before[position & this.run.mask] = 0;
    return position;
  }

  access(
    op: Op.Read | Op.Write,
    site: number,
    object: number,
    key: number,
    call: Call | undefined,
    callSite: number,
    flags: number,
    value: number,
  ): number {
    const { run } = this;
    const isWhole = key === ALL_KEYS;
    const position = this.append(op, site, object, isWhole ? 0 : key, isWhole ? ALL_KEYS : key + 1, call);
    const i = position & run.mask;
    let state = this.objects.get(object);
    const source = !state
      ? 0
      : isWhole
        ? state.lastWrite
        : Math.max(state.lastWholeWrite, state.lastWrites?.get(key) ?? 0);
    run.earlier[i] = source;
    run.before[i] = callSite;
    run.after[i] = value;
    run.flags[i] = flags;
    if (op === Op.Read) return position;
    if (value !== 0 && source >= run.horizon && run.after[source & run.mask] === value) run.flags[i] |= Flag.Unchanged;
    if (value !== 0 && source > this.turn && !isWhole) this.rewrites.push(position);
    if (!state) this.objects.set(object, (state = { lastWrite: 0, lastWholeWrite: 0, lastWrites: undefined }));
    run.unlike[i] = state.lastWrite;
    state.lastWrite = position;
    if (isWhole) state.lastWholeWrite = position;
    else (state.lastWrites ??= new Map()).set(key, position);
    return position;
  }

  /** Visits the writes from `floor` on that an access sees: the last one, and every update that it builds on. */
  forEachSource(position: number, floor: number, visit: (write: number) => void): void {
    const { run } = this;
    const isWhole = this.isWhole(position);
    for (
      let write = run.earlier[position & run.mask];
      write >= floor;
      write = (isWhole ? run.unlike : run.earlier)[write & run.mask]
    ) {
      visit(write);
      if (!run.has(write, Flag.Inert) && (!isWhole || this.isWhole(write))) return;
    }
  }

  isWhole(position: number): boolean {
    return this.run.hi[position & this.run.mask] - this.run.lo[position & this.run.mask] > 1;
  }

  endOf(turn: number): number {
    return this.run.closer[turn & this.run.mask];
  }

  /** Notes the call, in selected code, that asked for the turn under way. */
  setScheduler(call: Call | undefined, callSite: number, start: number): void {
    const { run, turn } = this;
    if (turn < run.horizon) return;
    run.unlike[turn & run.mask] = call && callSite !== 0 ? start : TurnStart.Other;
    this.calls[turn & run.mask] = callSite === 0 ? undefined : call;
    run.before[turn & run.mask] = callSite;
  }

  /** Whether a turn began with a timer or an I/O completion that a replay can hold back. */
  isHoldable(turn: number): boolean {
    return this.run.unlike[turn & this.run.mask] >= TurnStart.Completion;
  }

  timerLengthOf(turn: number): number | undefined {
    const start = this.run.unlike[turn & this.run.mask];
    return start >= TurnStart.Timer ? start - TurnStart.Timer : undefined;
  }

  /** The number of the HTTP request that a turn works for, or 0. */
  requestOf(turn: number): number {
    return turn >= this.run.horizon ? this.run.after[turn & this.run.mask] : 0;
  }

  testOf(position: number): number {
    return this.calls[position & this.run.mask]?.test ?? 0;
  }

  siteOf(position: number): Site {
    return this.sites[this.run.siteOf(position)];
  }

  /** Visits the calls that an access was made under, innermost first, each with the place in its own code. */
  forEachLevel(position: number, visit: (call: Call, site: Site, isDirect: boolean) => void): void {
    const i = position & this.run.mask;
    let call = this.calls[i];
    let site = this.run.before[i];
    if (call && site === 0) {
      visit(call, this.siteOf(position), true);
      [call, site] = [call.caller, call.callSite];
    }
    for (; call; site = call.callSite, call = call.caller) visit(call, this.sites[site], false);
  }

  /** The place, in `owner` or in a callback that it created, that an access was made under. */
  siteUnder(position: number, owner: Call): Site | undefined {
    let found: Site | undefined;
    this.forEachLevel(position, (call, site) => {
      for (let scope: Call | undefined = call; scope && !found; scope = scope.enclosing)
        if (scope === owner) found = site;
    });
    return found;
  }

  forget(): void {
    const { horizon } = this.run;
    for (const [object, { lastWrite, lastWrites }] of this.objects) {
      if (lastWrite < horizon) this.objects.delete(object);
      else for (const [key, write] of lastWrites ?? []) if (write < horizon) lastWrites!.delete(key);
    }
  }

  /** A turn that reads a value, changes it and puts it back has ordered nothing, since any other turn runs before or after it. */
  private seeThroughIfUndone(last: number): void {
    const { run, turn } = this;
    const { mask, earlier, after } = run;
    if (turn < run.horizon) return;
    const lastWrites = this.objects.get(run.space[last & mask])?.lastWrites;
    if (lastWrites?.get(run.lo[last & mask]) !== last) return;
    const writes: number[] = [];
    let base = last;
    // After a write of an unknown value, the same site's later ones may not have been recorded.
    for (; base > turn && after[base & mask] !== 0; base = earlier[base & mask]) writes.push(base);
    if (
      base > turn ||
      base < run.horizon ||
      after[base & mask] !== after[last & mask] ||
      this.isWhole(base) ||
      run.has(base, Flag.Inert)
    )
      return;
    const first = writes.at(-1)!;
    let isRead = false;
    for (let read = Math.max(turn, first - MOST_EVENTS_FROM_CHECK_TO_SET); read < first; read++)
      isRead ||= run.opOf(read) === Op.Read && run.overlap(read, first) && !run.has(read, Flag.Inert);
    if (!isRead) return;
    for (const write of writes) run.flags[write & mask] |= Flag.Undone;
    lastWrites.set(run.lo[last & mask], base);
  }

  private append(op: Op, site: number, space: number, lo: number, hi: number, call: Call | undefined): number {
    const { run, turn } = this;
    const position = run.append(op, turn, run.end < turn ? 0 : run.end, run.end + 2 - turn, site, space, lo, hi);
    if (turn >= run.horizon) run.closer[turn & run.mask] = position;
    this.calls[position & run.mask] = call;
    return position;
  }
}
