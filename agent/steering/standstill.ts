/** Tells a held thread that no other can go on: each is in a wait with no time-out, or has an event loop with nothing to wait for. */
import { Control, Slot, SlotState, slotAt } from '../transport/arena';
import { ring } from '../transport/ring';

/** A thread that has been notified takes a moment to wake, and work on Node's own threads shows nowhere. */
const LEAST_LOOKS = 8;
const LEAST_IDLE_TICKS = 4;
/** A tick of an idle loop is a turn, and so leaves a few records too. */
const WORDS_PER_TICK = 12;

export class Standstill {
  private looks = 0;
  /** By slot, as of the last sign of life. */
  private written: number[] = [];
  private ticks: number[] = [];

  /** Call it after each nap. */
  isReached(): boolean {
    const { arena, slot: own } = ring;
    const slots = Array.from({ length: arena.load(Control.SlotsUsed) }, (_, slot) => slotAt(slot));
    const all = (word: Slot): number[] => slots.map((at) => arena.load(at + word));
    const [states, asleep, written, ticks] = [Slot.State, Slot.IsAsleep, Slot.Written, Slot.IdleTicks].map(all);
    const isOther = (slot: number): boolean => slot !== own && states[slot] === SlotState.Live;
    const isStill = (slot: number): boolean =>
      (asleep[slot] !== 0 || ticks[slot] > 0) &&
      written[slot] - this.written[slot] <= WORDS_PER_TICK * (ticks[slot] - this.ticks[slot]);
    if (slots.some((_, slot) => isOther(slot) && !isStill(slot)))
      [this.looks, this.written, this.ticks] = [0, written, ticks];
    const hasRested = (slot: number): boolean =>
      asleep[slot] !== 0 || ticks[slot] - this.ticks[slot] >= LEAST_IDLE_TICKS;
    return ++this.looks > LEAST_LOOKS && slots.every((_, slot) => !isOther(slot) || hasRested(slot));
  }
}
