/** Notices when no thread can go on: each is in a wait with no time-out, or has an event loop with nothing to wait for. */
import type { Analysis } from '../../monitor/live';
import type { Sleeper } from '../../vocabulary/findings';
import { type Arena, Control, Slot, SlotState, slotAt } from './arena';

/** Work that Node does on its own threads shows nowhere, so the silence has to last. */
const QUIET_MS = 3000;
/** Of the six ticks in that time. */
const LEAST_IDLE_TICKS = 5;

export class HangWatch {
  private events = -1;
  private since = 0;
  /** By slot, its count of idle ticks when the silence began. */
  private ticks: number[] = [];
  private isTold = false;

  constructor(
    private readonly arena: Arena,
    private readonly analysis: Analysis,
  ) {}

  /** Returns the threads that sleep, once for each hang. */
  look(now: number): Sleeper[] | undefined {
    const { arena, analysis } = this;
    const slots = Array.from({ length: arena.load(Control.SlotsUsed) }, (_, slot) => slotAt(slot));
    const ticks = slots.map((at) => arena.load(at + Slot.IdleTicks));
    const { events } = analysis.merger;
    if (events !== this.events) [this.events, this.since, this.ticks, this.isTold] = [events, now, ticks, false];
    if (this.isTold || now - this.since < QUIET_MS) return undefined;
    const sleepers: Sleeper[] = [];
    const isStuck = slots.every((at, slot) => {
      if (arena.load(at + Slot.State) !== SlotState.Live) return true;
      const sleeper = analysis.sleeperOf(arena.control[at + Slot.Thread]);
      return sleeper ? sleepers.push(sleeper) : ticks[slot] - (this.ticks[slot] ?? 0) >= LEAST_IDLE_TICKS;
    });
    if (isStuck && sleepers.length > 0) this.isTold = true;
    else [this.since, this.ticks] = [now, ticks];
    return this.isTold ? sleepers : undefined;
  }
}
