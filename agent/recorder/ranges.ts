/** The records of plain accesses to shared memory that may still grow. Every synchronisation closes them. */
import { uncurry } from '../platform/builtins';
import { ring } from '../transport/ring';
import { CLOSED, NO_BITS, type SiteState } from './sites';

/** Bits for a large array are worth their memory, and their clearing, only after this share of its length in jumps. */
export const ELEMENTS_PER_JUMP = 4096;
const fill = uncurry(Int32Array.prototype.fill);

/** How often this thread has synchronised. */
export let synchronisations = 0;
const open: SiteState[] = [];
let openCount = 0;
const gatherers: (() => void)[] = [];
/** Whether a range has been recorded since the ring was last published from here. */
let isFresh = false;
/** The last bulk record, and the ring's head just after it. */
const last = { head: -1, at: 0 };

export function noteOpenRange(state: SiteState): void {
  isFresh = true;
  if (!state.isOpen) open[openCount++] = state;
  state.isOpen = true;
}

export function noteBulkRecord(at: number): void {
  isFresh = true;
  last.head = ring.head;
  last.at = at;
}

/** Where the last bulk record is, if nothing has been written or published since; otherwise -1. */
export function growableRecord(): number {
  return last.head === ring.head ? last.at : -1;
}

/** WebAssembly gathers ranges in its own memory. `handOver` is called once, before this thread next synchronises or goes idle. */
export function gatherElsewhere(handOver: () => void): void {
  gatherers[gatherers.length] = handOver;
}

function takeGathered(): void {
  while (gatherers.length > 0) gatherers.pop()!();
}

/** Ends every open range: what comes after a synchronisation is never a repeat of what came before. */
export function closeRanges(): void {
  synchronisations++;
  if (gatherers.length > 0) takeGathered();
  while (openCount > 0) {
    const state = open[--openCount];
    state.lo = state.hi = CLOSED;
    if (state.touched !== NO_BITS) clearTouched(state);
    state.jumps = state.touchedCount = 0;
    state.isOpen = false;
  }
}

function clearTouched(state: SiteState): void {
  if (state.touchedCount * ELEMENTS_PER_JUMP < state.length) state.touched = NO_BITS;
  else fill(state.touched, 0);
}

/** Makes the ranges final, though repeats may still be dropped. */
export function sealRanges(): void {
  for (let i = 0; i < openCount; i++) open[i].lo = open[i].hi = CLOSED;
  last.head = -1;
}

/** Lets the monitor see a thread's accesses before it goes idle, so that they take their true place in the run. */
export function publishRanges(): void {
  if (gatherers.length > 0) takeGathered();
  if (!isFresh) return;
  isFresh = false;
  ring.publish();
}
