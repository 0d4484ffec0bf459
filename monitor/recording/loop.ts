import { Flag, Op } from '../../vocabulary/events';
import { REMEMBERED_FRAMES, TAG_BITS, TAG_MASK, Tag } from '../../vocabulary/records';
import type { StoreNote } from '../../vocabulary/stores';
import { Edge, FrameMode, Value } from '../../vocabulary/tasks';
import type { StoreMonitor } from '../stores/monitor';
import type { Requests } from '../stores/requests';
import type { Call } from '../tasks/calls';
import type { TaskMonitor } from '../tasks/monitor';

const REMEMBERED_TURNS = 1 << 18;
const LAST_POSITION = 2 ** 31 - 2 ** 24;

/** Turns one thread's records about its event loop into the events of a task monitor. */
export class Loop {
  monitor: TaskMonitor;
  /** Set once a store is used. */
  stores: StoreMonitor | undefined;
  turns = 0;
  private lastCall: Call | undefined;
  private positions: number[] = [];
  private readonly calls: (Call | undefined)[] = [];

  constructor(
    private readonly newMonitor: () => TaskMonitor,
    private readonly requests: Requests,
    private readonly newStoreMonitor: (tasks: TaskMonitor, requests: Requests) => StoreMonitor,
  ) {
    this.monitor = newMonitor();
    this.beginTurn();
  }

  /** `sites` maps the thread's own site numbers. */
  take(words: Int32Array, at: number, sites: Int32Array): void {
    const tag: Tag = words[at] & TAG_MASK;
    const argument = words[at] >>> TAG_BITS;
    const { history } = this.monitor;
    if (tag === Tag.HeapRead || tag === Tag.HeapWrite) {
      history.access({
        op: tag === Tag.HeapRead ? Op.Read : Op.Write,
        site: sites[argument] ?? 0,
        object: words[at + 1],
        key: words[at + 2],
        call: this.callOf(words[at + 3]),
        callSite: sites[words[at + 4]] ?? 0,
        flags: words[at + 5] & ~(Flag.Retry | Flag.Blind | Flag.Undone),
        value: words[at + 6],
      });
    } else if (tag === Tag.Frame) {
      this.lastCall = this.callOf(words[at + 5]) ?? this.newCall(words, at, sites);
      this.calls[words[at + 1] & (REMEMBERED_FRAMES - 1)] = this.lastCall;
    } else if (tag === Tag.Began) {
      if (this.lastCall) this.lastCall.turn = words[at + 1];
    } else if (tag === Tag.Given) {
      if (this.lastCall) this.lastCall.given = words[at + 1];
    } else if (tag === Tag.Turn) {
      this.beginTurn();
      this.monitor.history.setScheduler(this.callOf(words[at + 1]), sites[argument] ?? 0, words[at + 2]);
    } else if (tag === Tag.Edge && argument === Edge.Everything) {
      this.stores?.settle(true);
      this.monitor.separate();
    } else if (tag === Tag.Edge) {
      const turn = this.earlierTurn(words[at + 1]);
      if (turn >= history.run.horizon) this.monitor.follow(turn, argument <= Edge.Queue ? argument : Edge.Hard);
    } else if (tag === Tag.Request) {
      history.setRequest(words[at + 1]);
    } else if (tag === Tag.Gap) {
      this.monitor.gaps.note(sites[argument] ?? 0);
    }
  }

  takeStoreNote(note: StoreNote, sites: Int32Array): void {
    const stores = (this.stores ??= this.newStoreMonitor(this.monitor, this.requests));
    if (note.note === 'call')
      stores.begin(sites[note.site] ?? 0, this.callOf(note.frame), note, this.earlierTurn(note.asked ?? this.turns));
    else if (note.note === 'call request') stores.describe(note.id, note.request);
    else if (note.note === 'reply') stores.answer(note.id, note.reply);
    else if (note.note === 'statement') this.requests.addStatement(note.id, note.text);
    else if (note.note === 'pool') stores.notePool(sites[note.site] ?? 0);
  }

  private newCall(words: Int32Array, at: number, sites: Int32Array): Call {
    const argument = words[at] >>> TAG_BITS;
    const mode: FrameMode = argument & 3;
    const caller = this.callOf(words[at + 2]);
    const enclosing = this.callOf(words[at + 4]);
    return {
      caller,
      callSite: sites[words[at + 3]] ?? 0,
      enclosing,
      mode,
      isQuiet: mode === FrameMode.Ignored || caller?.isQuiet === true || enclosing?.isQuiet === true,
      isDeclared: mode === FrameMode.Atomic || caller?.isDeclared === true || enclosing?.isDeclared === true,
      test: argument >> 2,
      turn: this.turns,
      given: Value.Unknown,
      rank: 0,
    };
  }

  /** Its position, or 0. Whatever is too old to remember is too old to be reordered. */
  private earlierTurn(number: number): number {
    const age = (this.turns - number) | 0;
    return (age > 0 && age < REMEMBERED_TURNS && this.positions[(this.turns - age) % REMEMBERED_TURNS]) || 0;
  }

  private callOf(id: number): Call | undefined {
    return id === 0 ? undefined : this.calls[id & (REMEMBERED_FRAMES - 1)];
  }

  private beginTurn(): void {
    this.monitor.examine();
    if (this.monitor.history.run.end > LAST_POSITION) {
      this.stores?.settle(true);
      this.stores = undefined;
      this.monitor = this.newMonitor();
      this.positions = [];
      this.calls.length = 0;
    }
    this.turns++;
    this.positions[this.turns % REMEMBERED_TURNS] = this.monitor.history.beginTurn(this.turns);
    const oldest = this.positions[(this.turns + 1) % REMEMBERED_TURNS] ?? 0;
    this.monitor.floor = Math.max(this.monitor.floor, oldest);
  }
}
