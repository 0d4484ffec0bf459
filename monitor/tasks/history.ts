/** Stage 1, the record: which places each turn of one event loop read and wrote, with which values and under which calls. */
import { Flag, Op } from '../events';
import { Run } from '../run';
import type { Site } from '../sites';
import { ALL_KEYS, type Edge, ObjectKind, TurnStart, Value, kindOf } from '../vocabulary';
import type { Call, Level } from './calls';

export interface HeapAccess {
  op: Op.Read | Op.Write;
  site: number;
  object: number;
  key: number;
  call: Call | undefined;
  /** Where `call` called out to the dependency that makes the access, or 0 if the access is its own. */
  callSite: number;
  flags: number;
  value: number;
}

/** What is kept for each event beside the columns of its run. All but the last three are positions. */
enum Extra {
  /** For an access, the last one to the same key. For an edge, and for a turn's first event, the turn's last edge so far. */
  Previous,
  PreviousWhole,
  PreviousOnObject,
  /** For a write, the last one to the same object. */
  PreviousWrite,
  Stretch,
  Replaced,
  /** Handles rise as objects are met, and this is the highest so far. */
  NewestObject,
}

const EXTRAS = 7;
const MOST_EVENTS_FROM_CHECK_TO_SET = 16;

/** The positions of the latest accesses to one object. */
interface Latest {
  access: number;
  write: number;
  whole: number;
  wholeWrite: number;
  byKey: Map<number, number>;
}

/**
 * Each turn is a thread of the run, named by the position of its first event. For an access, the run's `earlier` is
 * the last write that overlaps it, `before` its call site and `after` its value. A turn's first event holds the turn's
 * number in `lo`, its last position in `closer`, its request in `after` and what began it in `unlike`.
 */
export class History {
  readonly run: Run;
  /** The first event of the turn under way. */
  turn = 0;
  private stretch = 0;
  private newestObject = 0;
  private extras = new Int32Array(0);
  private readonly calls: (Call | undefined)[] = [];
  private readonly objects = new Map<number, Latest>();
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
    this.stretch++;
    return this.append(Op.Begin, 0, -1, number, number, undefined);
  }

  follow(turn: number, edge: Edge): void {
    const position = this.append(Op.Follow, 0, -1, edge, edge, undefined);
    this.run.gate[position & this.run.mask] = turn;
    if (this.turn < this.run.horizon) return;
    this.set(position, Extra.Previous, this.get(this.turn, Extra.Previous));
    this.set(this.turn, Extra.Previous, position);
  }

  mark(site: number): number {
    return this.append(Op.Mark, site, -1, 0, 0, undefined);
  }

  access({ op, site, object, key, call, callSite, flags, value }: HeapAccess): number {
    const { run } = this;
    const isWhole = key === ALL_KEYS;
    if (flags & Flag.Resumes) this.stretch++;
    const position = this.append(op, site, object, isWhole ? 0 : key, isWhole ? ALL_KEYS : key + 1, call);
    const i = position & run.mask;
    let latest = this.objects.get(object);
    if (!latest)
      this.objects.set(object, (latest = { access: 0, write: 0, whole: 0, wholeWrite: 0, byKey: new Map() }));
    const previous = isWhole ? 0 : (latest.byKey.get(key) ?? 0);
    const isHeldKnown = previous >= run.horizon && previous > latest.wholeWrite;
    const held = isHeldKnown ? this.valueAfter(previous) : Value.Unknown;
    run.earlier[i] = isWhole ? latest.write : Math.max(latest.wholeWrite, this.writeUpTo(previous));
    run.before[i] = callSite;
    run.after[i] = op === Op.Read && value === Value.Unknown ? held : value;
    run.flags[i] = flags;
    this.set(position, Extra.Previous, previous);
    this.set(position, Extra.PreviousWhole, latest.whole);
    this.set(position, Extra.PreviousOnObject, latest.access);
    if (((object - this.newestObject) | 0) > 0) this.newestObject = object;
    this.set(position, Extra.NewestObject, this.newestObject);
    latest.access = position;
    if (isWhole) latest.whole = position;
    else latest.byKey.set(key, position);
    if (op === Op.Read) return position;

    if (value !== Value.Unknown && value === held) run.flags[i] |= Flag.Unchanged;
    if (value !== Value.Unknown && run.earlier[i] > this.turn && !isWhole) this.rewrites.push(position);
    this.set(position, Extra.Replaced, run.has(position, Flag.Unchanged) ? value : held);
    this.set(position, Extra.PreviousWrite, latest.write);
    latest.write = position;
    if (isWhole) latest.wholeWrite = position;
    return position;
  }

  /** Visits the writes from `floor` on that an access sees, newest first, until `visit` returns false: the last one, and every update that it builds on. */
  forEachSource(position: number, floor: number, visit: (write: number) => boolean): void {
    const { run } = this;
    const isWhole = this.isWhole(position);
    let write = run.earlier[position & run.mask];
    while (write >= floor && visit(write)) {
      if (!run.has(write, Flag.Inert) && (!isWhole || this.isWhole(write))) return;
      write = isWhole ? this.get(write, Extra.PreviousWrite) : run.earlier[write & run.mask];
    }
  }

  /** Visits the earlier accesses from `floor` on that overlap one, newest first, until `visit` returns false. */
  forEachEarlier(position: number, floor: number, visit: (access: number) => boolean): void {
    const chain = this.isWhole(position) ? Extra.PreviousOnObject : Extra.Previous;
    let alike = this.get(position, chain);
    let whole = this.isWhole(position) ? 0 : this.get(position, Extra.PreviousWhole);
    while (Math.max(alike, whole) >= floor && visit(Math.max(alike, whole))) {
      if (alike > whole) alike = this.get(alike, chain);
      else whole = this.get(whole, Extra.PreviousWhole);
    }
  }

  /** The positions of a turn's edges, newest first. */
  edgesOf(turn: number): number[] {
    const edges: number[] = [];
    for (let edge = this.get(turn, Extra.Previous); edge !== 0; edge = this.get(edge, Extra.Previous)) edges.push(edge);
    return edges;
  }

  kindOfEdge(edge: number): Edge {
    return this.run.lo[edge & this.run.mask];
  }

  turnBefore(edge: number): number {
    return this.run.gate[edge & this.run.mask];
  }

  isWhole(position: number): boolean {
    return this.run.hi[position & this.run.mask] - this.run.lo[position & this.run.mask] > 1;
  }

  objectOf(position: number): number {
    return this.run.space[position & this.run.mask];
  }

  /** The last write before an access that overlaps it, or 0. */
  sourceOf(position: number): number {
    return this.run.earlier[position & this.run.mask];
  }

  /** What an access read or wrote. */
  valueAfter(position: number): number {
    return this.run.after[position & this.run.mask];
  }

  valueReplacedBy(write: number): number {
    return this.get(write, Extra.Replaced);
  }

  /** The newest write so far to the place of this one. */
  latestWriteOver(write: number): number {
    const latest = this.objects.get(this.objectOf(write))!;
    if (this.isWhole(write)) return latest.write;
    return Math.max(latest.wholeWrite, this.writeUpTo(latest.byKey.get(this.run.lo[write & this.run.mask])!));
  }

  /** Whether an object is the variables of a block that was entered after an access. */
  isScopeNewerThan(object: number, access: number): boolean {
    return kindOf(object) === ObjectKind.Scope && ((object - this.get(access, Extra.NewestObject)) | 0) > 0;
  }

  /** Events with one number ran with no wait between them, not even for a microtask. */
  stretchOf(position: number): number {
    return this.get(position, Extra.Stretch);
  }

  endOf(turn: number): number {
    return this.run.closer[turn & this.run.mask];
  }

  numberOf(turn: number): number {
    return this.run.lo[turn & this.run.mask];
  }

  /** Notes the call, in selected code, that asked for the turn under way. */
  setScheduler(call: Call | undefined, callSite: number, start: number): void {
    const { run, turn } = this;
    if (turn < run.horizon) return;
    run.unlike[turn & run.mask] = call && callSite !== 0 ? start : TurnStart.Other;
    this.calls[turn & run.mask] = callSite === 0 ? undefined : call;
    run.before[turn & run.mask] = callSite;
  }

  schedulingSiteOf(turn: number): number {
    return this.run.before[turn & this.run.mask];
  }

  /** Whether a turn began with a timer or an I/O completion that a replay can hold back. */
  isHoldable(turn: number): boolean {
    return this.run.unlike[turn & this.run.mask] >= TurnStart.Completion;
  }

  isImmediate(turn: number): boolean {
    return this.run.unlike[turn & this.run.mask] === TurnStart.Immediate;
  }

  timerLengthOf(turn: number): number | undefined {
    const start = this.run.unlike[turn & this.run.mask];
    return start >= TurnStart.Timer ? start - TurnStart.Timer : undefined;
  }

  setRequest(request: number): void {
    if (this.turn >= this.run.horizon) this.run.after[this.turn & this.run.mask] = request;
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

  /** Visits the calls that an event was made under, innermost first, until `visit` returns false. */
  forEachLevel(position: number, visit: (call: Call, site: Site) => boolean): void {
    const i = position & this.run.mask;
    let site = this.run.before[i] || this.run.site[i];
    for (let call = this.calls[i]; call && visit(call, this.sites[site]); call = call.caller) site = call.callSite;
  }

  levelsOf(position: number): Level[] {
    const levels: Level[] = [];
    this.forEachLevel(position, (call, site) => levels.push({ call, site }) > 0);
    return levels;
  }

  /** Drops what has fallen behind the horizon. */
  forget(): void {
    const { horizon } = this.run;
    for (const [object, { access, byKey }] of this.objects) {
      if (access < horizon) this.objects.delete(object);
      else for (const [key, position] of byKey) if (position < horizon) byKey.delete(key);
    }
  }

  /** The write that is in place once an access has been made. */
  private writeUpTo(access: number): number {
    const { run } = this;
    if (access < run.horizon) return 0;
    if (run.opOf(access) === Op.Write && !run.has(access, Flag.Undone)) return access;
    let write = this.sourceOf(access);
    while (write >= run.horizon && run.has(write, Flag.Undone)) write = this.sourceOf(write);
    return write;
  }

  /** A turn that reads a value, changes it and puts it back has ordered nothing, since any other turn runs before or after it. */
  private seeThroughIfUndone(last: number): void {
    const { run, turn } = this;
    if (turn < run.horizon || run.has(last, Flag.Undone) || this.latestWriteOver(last) !== last) return;
    const writes: number[] = [];
    let base = last;
    // After a write of an unknown value, the same site's later ones may not have been recorded.
    for (; base > turn && this.valueAfter(base) !== Value.Unknown; base = this.sourceOf(base)) writes.push(base);
    const first = writes.at(-1)!;
    if (base > turn || this.valueReplacedBy(first) !== this.valueAfter(last)) return;
    let isRead = false;
    this.forEachEarlier(first, Math.max(turn, first - MOST_EVENTS_FROM_CHECK_TO_SET), (read) => {
      isRead = !run.has(read, Flag.Inert);
      return !isRead;
    });
    if (isRead) for (const write of writes) run.flags[write & run.mask] |= Flag.Undone;
  }

  private get(position: number, extra: Extra): number {
    return this.extras[(position & this.run.mask) * EXTRAS + extra];
  }

  private set(position: number, extra: Extra, value: number): void {
    this.extras[(position & this.run.mask) * EXTRAS + extra] = value;
  }

  private append(op: Op, site: number, space: number, lo: number, hi: number, call: Call | undefined): number {
    const { run, turn } = this;
    const position = run.append(op, turn, run.end < turn ? 0 : run.end, run.end + 2 - turn, site, space, lo, hi);
    const i = position & run.mask;
    if (this.extras.length < (run.mask + 1) * EXTRAS) {
      const extras = new Int32Array((run.mask + 1) * EXTRAS);
      extras.set(this.extras);
      this.extras = extras;
    }
    if (turn >= run.horizon) run.closer[turn & run.mask] = position;
    run.before[i] = run.after[i] = 0;
    this.calls[i] = call;
    this.set(position, Extra.Previous, 0);
    this.set(position, Extra.Stretch, this.stretch);
    return position;
  }
}
