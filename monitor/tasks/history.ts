/** Stage 1, the record: which places each turn of one event loop read and wrote, with which values and under which calls. */
import { Flag, Op } from '../../vocabulary/events';
import type { Site } from '../../vocabulary/sites';
import { ALL_KEYS, type Edge, ObjectKind, TurnStart, Value, kindOf } from '../../vocabulary/tasks';
import type { Call, Level } from './calls';
import { LatestTable } from './latest';
import { placeInLineage } from './lineage';
import { AccessField, EdgeField, TaskRun, TurnField } from './run';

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

const MOST_VERBS = 1024;
const MOST_EVENTS_FROM_CHECK_TO_SET = 16;

/** The latest accesses to one object, as places in its entry. */
enum Latest {
  Access,
  Write,
  Whole,
  WholeWrite,
  Count,
}

/** Builds the run, and links each access to the earlier ones at its place. */
export class History {
  readonly run: TaskRun;
  /** The first event of the turn under way. */
  turn = 0;
  /** Whether any event has been set aside as a driver's. */
  hasDriverEvents = false;
  private stretch = 0;
  private readonly verbs = [''];
  private newestObject = 0;
  private readonly objects = new LatestTable(Latest.Count);
  private readonly keys = new LatestTable(1);
  /** This turn's writes of a known value over one of its own. */
  private readonly rewrites: number[] = [];

  constructor(
    capacity: number,
    readonly sites: readonly Site[],
  ) {
    this.run = new TaskRun(capacity);
  }

  beginTurn(number: number): number {
    while (this.rewrites.length > 0) this.seeThroughIfUndone(this.rewrites.pop()!);
    placeInLineage(this.run, this.turn);
    this.turn = this.run.end + 1;
    this.stretch++;
    this.run.append(Op.Begin, this.turn, 0, this.stretch);
    this.run.set(this.turn, TurnField.Number, number);
    return this.turn;
  }

  follow(turn: number, edge: Edge, flags: number = Flag.None): void {
    const { run } = this;
    const position = run.append(Op.Follow, this.turn, 0, this.stretch);
    run.addFlags(position, flags);
    run.set(position, EdgeField.Kind, edge);
    run.set(position, EdgeField.TurnBefore, turn);
    if (this.turn < run.horizon) return;
    run.set(position, EdgeField.Previous, run.get(this.turn, TurnField.LastEdge));
    run.set(this.turn, TurnField.LastEdge, position);
  }

  mark(site: number): number {
    return this.run.append(Op.Mark, this.turn, site, this.stretch);
  }

  /** A call to a store counts as a read until more is known. It overlaps nothing in memory. */
  storeCall(site: number, call: Call | undefined, newestObject: number): number {
    const position = this.run.append(Op.Read, this.turn, site, this.stretch);
    this.run.setCall(position, call);
    this.run.set(position, AccessField.NewestObject, newestObject);
    this.run.addFlags(position, Flag.Stored | (call?.isQuiet ? Flag.Quiet : Flag.None));
    return position;
  }

  /** A call to a store replaces no value, and keeps the number of its verb in that field. */
  setVerb(position: number, verb: string): void {
    if (!this.verbs.includes(verb) && this.verbs.length < MOST_VERBS) this.verbs.push(verb);
    this.run.set(position, AccessField.Replaced, this.verbs.indexOf(verb));
  }

  verbOf(position: number): string {
    return this.verbs[this.run.get(position, AccessField.Replaced)] ?? '';
  }

  /** Where a call in selected code led into the dependency that made an access. */
  callSiteOf(position: number): number {
    return this.run.get(position, AccessField.CallSite);
  }

  lastAccessTo(object: number): number {
    return this.latest(object, Latest.Access);
  }

  access({ op, site, object, key, call, callSite, flags, value }: HeapAccess): number {
    const { run } = this;
    const isWhole = key === ALL_KEYS;
    if (flags & Flag.Resumes) this.stretch++;
    const position = run.append(op, this.turn, site, this.stretch);
    run.setTarget(position, object, isWhole ? 0 : key, isWhole ? ALL_KEYS : key + 1);
    run.setCall(position, call);
    const at = this.objects.claim(object, 0);
    const latest = this.objects.words;
    const keyAt = isWhole ? 0 : this.keys.claim(object, key);
    const previous = isWhole ? 0 : this.keys.words[keyAt];
    const isHeldKnown = previous >= run.horizon && previous > latest[at + Latest.WholeWrite];
    const held = isHeldKnown ? this.valueAfter(previous) : Value.Unknown;
    const source = isWhole
      ? latest[at + Latest.Write]
      : Math.max(latest[at + Latest.WholeWrite], this.writeUpTo(previous));
    run.set(position, AccessField.Source, source);
    run.set(position, AccessField.CallSite, callSite);
    run.set(position, AccessField.Value, op === Op.Read && value === Value.Unknown ? held : value);
    run.addFlags(position, flags);
    this.run.set(position, AccessField.Previous, previous);
    this.run.set(position, AccessField.PreviousWhole, latest[at + Latest.Whole]);
    this.run.set(position, AccessField.PreviousOnObject, latest[at + Latest.Access]);
    if (((object - this.newestObject) | 0) > 0) this.newestObject = object;
    this.run.set(position, AccessField.NewestObject, this.newestObject);
    latest[at + Latest.Access] = position;
    if (isWhole) latest[at + Latest.Whole] = position;
    else this.keys.words[keyAt] = position;
    if (op === Op.Read) return position;

    if (value !== Value.Unknown && value === held) run.addFlags(position, Flag.Unchanged);
    if (value !== Value.Unknown && source > this.turn && !isWhole) this.rewrites.push(position);
    this.run.set(position, AccessField.Replaced, run.has(position, Flag.Unchanged) ? value : held);
    this.run.set(position, AccessField.PreviousWrite, latest[at + Latest.Write]);
    latest[at + Latest.Write] = position;
    if (isWhole) latest[at + Latest.WholeWrite] = position;
    return position;
  }

  /** Visits the writes from `floor` on that an access sees, newest first, until `visit` returns false: the last one, and every update that it builds on. */
  forEachSource(position: number, floor: number, visit: (write: number) => boolean): void {
    const { run } = this;
    const isWhole = this.isWhole(position);
    let write = this.sourceOf(position);
    while (write >= floor && visit(write)) {
      if (!run.has(write, Flag.Inert) && (!isWhole || this.isWhole(write))) return;
      write = isWhole ? this.run.get(write, AccessField.PreviousWrite) : this.sourceOf(write);
    }
  }

  /** Visits the earlier accesses from `floor` on that overlap one, newest first, until `visit` returns false. */
  forEachEarlier(position: number, floor: number, visit: (access: number) => boolean): void {
    const chain = this.isWhole(position) ? AccessField.PreviousOnObject : AccessField.Previous;
    let alike = this.run.get(position, chain);
    let whole = this.isWhole(position) ? 0 : this.run.get(position, AccessField.PreviousWhole);
    while (Math.max(alike, whole) >= floor && visit(Math.max(alike, whole))) {
      if (alike > whole) alike = this.run.get(alike, chain);
      else whole = this.run.get(whole, AccessField.PreviousWhole);
    }
  }

  /** The positions of a turn's edges, newest first. */
  edgesOf(turn: number): number[] {
    const edges: number[] = [];
    for (let edge = this.lastEdgeOf(turn); edge !== 0; edge = this.edgeBefore(edge)) edges.push(edge);
    return edges;
  }

  lastEdgeOf(turn: number): number {
    return this.run.get(turn, TurnField.LastEdge);
  }

  edgeBefore(edge: number): number {
    return this.run.get(edge, EdgeField.Previous);
  }

  kindOfEdge(edge: number): Edge {
    return this.run.get(edge, EdgeField.Kind);
  }

  turnBefore(edge: number): number {
    return this.run.get(edge, EdgeField.TurnBefore);
  }

  isWhole(position: number): boolean {
    return this.run.widthOf(position) > 1;
  }

  objectOf(position: number): number {
    return this.run.spaceOf(position);
  }

  /** The last write before an access that overlaps it, or 0. */
  sourceOf(position: number): number {
    return this.run.get(position, AccessField.Source);
  }

  /** What an access read or wrote. */
  valueAfter(position: number): number {
    return this.run.get(position, AccessField.Value);
  }

  valueReplacedBy(write: number): number {
    return this.run.get(write, AccessField.Replaced);
  }

  /** The newest write so far to the place of this one. */
  latestWriteOver(write: number): number {
    const object = this.objectOf(write);
    if (this.isWhole(write)) return this.latest(object, Latest.Write);
    const last = this.keys.words[this.keys.find(object, this.run.loOf(write))];
    return Math.max(this.latest(object, Latest.WholeWrite), this.writeUpTo(last));
  }

  /** Whether an object is the variables of a block that was entered after an access. */
  isScopeNewerThan(object: number, access: number): boolean {
    return kindOf(object) === ObjectKind.Scope && ((object - this.run.get(access, AccessField.NewestObject)) | 0) > 0;
  }

  endOf(turn: number): number {
    return this.run.get(turn, TurnField.End);
  }

  numberOf(turn: number): number {
    return this.run.get(turn, TurnField.Number);
  }

  /** Notes the call, in selected code, that asked for the turn under way. */
  setScheduler(call: Call | undefined, callSite: number, start: number): void {
    const { run, turn } = this;
    if (turn < run.horizon) return;
    run.set(turn, TurnField.Start, call && callSite !== 0 ? start : TurnStart.Other);
    run.set(turn, TurnField.CallSite, callSite);
    run.setCall(turn, callSite === 0 ? undefined : call);
  }

  schedulingSiteOf(turn: number): number {
    return this.run.get(turn, TurnField.CallSite);
  }

  /** Whether a turn began with a timer or an I/O completion that a replay can hold back. */
  isHoldable(turn: number): boolean {
    const start = this.run.get(turn, TurnField.Start);
    return start >= TurnStart.Completion || start === TurnStart.Answer;
  }

  isImmediate(turn: number): boolean {
    return this.run.get(turn, TurnField.Start) === TurnStart.Immediate;
  }

  timerLengthOf(turn: number): number | undefined {
    const start = this.run.get(turn, TurnField.Start);
    return start >= TurnStart.Timer ? start - TurnStart.Timer : undefined;
  }

  setRequest(request: number): void {
    if (this.turn >= this.run.horizon) this.run.set(this.turn, TurnField.Request, request);
  }

  /** The number of the HTTP request that a turn works for, or 0. */
  requestOf(turn: number): number {
    return turn >= this.run.horizon ? this.run.get(turn, TurnField.Request) : 0;
  }

  testOf(position: number): number {
    return this.run.callOf(position)?.test ?? 0;
  }

  siteOf(position: number): Site {
    return this.sites[this.run.siteOf(position)];
  }

  /** Visits the calls that an event was made under, innermost first, until `visit` returns false. */
  forEachLevel(position: number, visit: (call: Call, site: Site) => boolean): void {
    let site = this.innermostSiteOf(position);
    for (let call = this.run.callOf(position); call && visit(call, site); call = call.caller)
      site = this.sites[call.callSite];
  }

  /** The site of an event in the innermost call that it was made under. */
  innermostSiteOf(position: number): Site {
    return this.sites[this.callSiteOf(position) || this.run.siteOf(position)];
  }

  /** The place in one call's own code that an event was made under, if it was. */
  siteIn(position: number, wanted: Call): Site | undefined {
    let found: Site | undefined;
    this.forEachLevel(position, (call, site) => {
      if (call === wanted) found = site;
      return !found;
    });
    return found;
  }

  levelsOf(position: number): Level[] {
    const levels: Level[] = [];
    this.forEachLevel(position, (call, site) => levels.push({ call, site }) > 0);
    return levels;
  }

  /** Drops what has fallen behind the horizon. */
  forget(): void {
    this.objects.forgetBefore(this.run.horizon);
    this.keys.forgetBefore(this.run.horizon);
  }

  private latest(object: number, which: Latest): number {
    return this.objects.words[this.objects.find(object, 0) + which];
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
    if (isRead) for (const write of writes) run.addFlags(write, Flag.Undone);
  }
}
