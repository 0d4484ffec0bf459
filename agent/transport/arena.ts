/**
 * The one block of shared memory through which threads reach the monitor: control words, a lock and a counter
 * for each stripe of atomic cells, a ring for each live thread, and a mailbox for answers. Pages that are
 * never touched cost nothing.
 */
import { RING_WORDS, STRIPES } from '../../vocabulary/records';
import { atomics } from '../platform/builtins';

export enum Control {
  MonitorState,
  Seed,
  Heartbeat = 16,
  /** Set while the monitor works, if there are not enough cores for it and all the threads. */
  NeedsCore,
  Doorbell = 32,
  LastThread,
  SlotsUsed,
  MailLock,
  MailState,
  MailLength,
  /** For workers: the index, plus one, of the plan of the test that is running. */
  SteeredTest,
  NeverSet,
  /** One word for each point of a plan. */
  Steering = 64,
}

export enum MonitorState {
  NotStarted,
  Running,
  Stopped,
}
export enum MailState {
  Empty,
  Asked,
  Answered,
}
export enum SlotState {
  Free,
  Claimed,
  Live,
  Ended,
}

/** Offsets within a slot. What the writer and the monitor each update lies on a cache line of its own. */
export enum Slot {
  State,
  Thread,
  Parent,
  IsDying,
  /** How many ticks in a row have found its event loop waiting for nothing but other threads. */
  IdleTicks,
  /** Set while it is in a wait with no time-out. */
  IsAsleep,
  /** Records up to here are final. */
  Published = 16,
  /** Records up to here are whole, though a range among them may still grow. */
  Written = 32,
  Consumed = 48,
}

export const SLOTS = 256;
const LINE = 16;
const SLOT_WORDS = 64;
export const STEERING_WORDS = 1024;
const STRIPES_AT = Control.Steering + STEERING_WORDS;
const SLOTS_AT = STRIPES_AT + STRIPES * LINE;
const RINGS_AT = SLOTS_AT + SLOTS * SLOT_WORDS;
const MAIL_AT = RINGS_AT + SLOTS * RING_WORDS;
const MAIL_BYTES = 32 << 20;

/** The word of a stripe's lock, which holds its owner's slot plus one. Its counter is the next word. */
export function stripeAt(stripe: number): number {
  return STRIPES_AT + stripe * LINE;
}

export function slotAt(slot: number): number {
  return SLOTS_AT + slot * SLOT_WORDS;
}

export class Arena {
  readonly control: Int32Array;

  constructor(readonly buffer: SharedArrayBuffer = new SharedArrayBuffer(4 * MAIL_AT + MAIL_BYTES)) {
    this.control = new Int32Array(buffer, 0, RINGS_AT);
  }

  get mailbox(): Buffer {
    return Buffer.from(this.buffer, 4 * MAIL_AT, MAIL_BYTES);
  }

  ring(slot: number): Int32Array {
    return new Int32Array(this.buffer, 4 * (RINGS_AT + slot * RING_WORDS), RING_WORDS);
  }

  load(word: number): number {
    return atomics.load(this.control, word);
  }

  signal(word: number, value: number): void {
    atomics.store(this.control, word, value);
    atomics.notify(this.control, word);
  }

  /** For a thread that spins: it may be waiting for one that has had to give its core to the monitor. */
  giveWay(): void {
    if (this.control[Control.NeedsCore] !== 0) atomics.wait(this.control, Control.NeverSet, 0, GIVING_WAY_MS);
  }

  wakeMonitor(): void {
    this.signal(Control.Doorbell, 1);
  }

  /** Returns -1 when every slot is taken. */
  claimSlot(thread: number, parent: number): number {
    const { control } = this;
    for (let slot = 0; slot < SLOTS; slot++) {
      const at = slotAt(slot);
      if (atomics.compareExchange(control, at + Slot.State, SlotState.Free, SlotState.Claimed) !== SlotState.Free)
        continue;
      control[at + Slot.Thread] = thread;
      control[at + Slot.Parent] = parent;
      control[at + Slot.IsDying] =
        control[at + Slot.IdleTicks] =
        control[at + Slot.IsAsleep] =
        control[at + Slot.Published] =
        control[at + Slot.Written] =
        control[at + Slot.Consumed] =
          0;
      for (let used = 0; used <= slot;) used = atomics.compareExchange(control, Control.SlotsUsed, used, slot + 1);
      atomics.store(control, at + Slot.State, SlotState.Live);
      return slot;
    }
    return -1;
  }

  /** The live slots of a thread and of all the threads under it, which end when it does. */
  familyOf(thread: number, family: number[] = []): number[] {
    for (let slot = 0; slot < this.load(Control.SlotsUsed); slot++) {
      const at = slotAt(slot);
      if (this.load(at + Slot.State) !== SlotState.Live) continue;
      if (this.control[at + Slot.Thread] === thread) family[family.length] = slot;
      else if (this.control[at + Slot.Parent] === thread) this.familyOf(this.control[at + Slot.Thread], family);
    }
    return family;
  }

  /** Sleeps while a word keeps its value, for as long as the monitor shows signs of life. */
  awaitChange(word: number, value: number): boolean {
    for (let beat = -1, silentMs = 0; this.load(word) === value; silentMs += PATIENCE_STEP_MS) {
      if (this.load(Control.Heartbeat) !== beat) silentMs = 0;
      beat = this.load(Control.Heartbeat);
      if (silentMs > PATIENCE_MS) this.signal(Control.MonitorState, MonitorState.Stopped);
      if (this.load(Control.MonitorState) === MonitorState.Stopped) return this.load(word) !== value;
      this.wakeMonitor();
      atomics.wait(this.control, word, value, PATIENCE_STEP_MS);
    }
    return true;
  }
}

const GIVING_WAY_MS = 0.02;
const PATIENCE_STEP_MS = 20;
const PATIENCE_MS = 20_000;
