import { RING_WORDS } from '../../vocabulary/records';
import { atomics } from '../platform/builtins';
import { type Arena, Control, Slot, SlotState, slotAt } from './arena';

export interface RingSink {
  /** Whether the thread's earlier records have been used, so that it may hand over more. */
  hasRoom(thread: number): boolean;
  /** The chunk is part of the ring, and good only during the call. An empty one ends the thread. */
  take(thread: number, chunk: Int32Array): void;
}

/** Hands over what the threads have published, or with `everything` all that they have written. Says whether there was any. */
export function drainRings(arena: Arena, sink: RingSink, everything: boolean): boolean {
  let moved = false;
  for (let slot = 0; slot < arena.load(Control.SlotsUsed); slot++) {
    const at = slotAt(slot);
    const state = arena.load(at + Slot.State);
    const thread = arena.control[at + Slot.Thread];
    if (state < SlotState.Live || (!everything && state === SlotState.Live && !sink.hasRoom(thread))) continue;
    const from = arena.control[at + Slot.Consumed];
    const to = arena.load(at + (everything || state === SlotState.Ended ? Slot.Written : Slot.Published));
    const length = (to - from) | 0;
    if (length > 0) {
      const words = arena.ring(slot);
      const start = from & (RING_WORDS - 1);
      sink.take(thread, words.subarray(start, start + length));
      if (start + length > RING_WORDS) sink.take(thread, words.subarray(0, start + length - RING_WORDS));
      arena.signal(at + Slot.Consumed, to);
    }
    if (state === SlotState.Ended) {
      sink.take(thread, new Int32Array(0));
      atomics.store(arena.control, at + Slot.State, SlotState.Free);
    }
    moved ||= length > 0 || state === SlotState.Ended;
  }
  return moved;
}
