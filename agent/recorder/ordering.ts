/** Records that other threads' records are ordered against. Each is published as soon as it is written. */
import { type Route, STRIPES, Tag } from '../../vocabulary/records';
import { atomics } from '../platform/builtins';
import { Slot, SlotState, slotAt, stripeAt } from '../transport/arena';
import { ring, storeLast } from '../transport/ring';
import { closeRanges } from './ranges';

const { compareExchange, load, wait } = atomics;
export const ANY_THREAD = -1;
const ROUTE_BITS = 8;
const SPINS = 200;
const NAP_MS = 0.05;
/** Naps after which an owner that is being terminated, or any owner, is taken to be gone. */
const NAPS_IF_DYING = 2000;
const MOST_NAPS = 30_000;

let sends = 0;
/** The stripe of this thread's last such record, and how many there had then been under it. */
export const latestOrdered = { stripe: -1, count: 0 };

/**
 * Takes a stripe, which keeps an operation and its sequence number together, and returns where a record of
 * `size` words goes. Nothing between this and `unlockStripe` may wait or run the program's code.
 */
export function lockStripe(stripe: number, size: number): number {
  closeRanges();
  const at = ring.reserve(size);
  if (compareExchange(ring.arena.control, stripeAt(stripe), 0, ring.slot + 1) === 0) return at;
  awaitStripe(stripeAt(stripe));
  return ring.reserve(size);
}

function awaitStripe(word: number): void {
  const { control } = ring.arena;
  const self = ring.slot + 1;
  for (let tries = 0, sequence = 0; ; tries++) {
    const owner = load(control, word) || compareExchange(control, word, 0, self);
    if (owner === 0 || owner === self) return;
    if (tries < SPINS) continue;
    if (control[word + 1] !== sequence) tries = SPINS;
    sequence = control[word + 1];
    wait(control, word, owner, NAP_MS);
    const at = slotAt(owner - 1);
    const isGone =
      load(control, at + Slot.State) !== SlotState.Live || (control[at + Slot.IsDying] !== 0 && tries > NAPS_IF_DYING);
    if (!isGone && tries < MOST_NAPS) continue;
    // It may have made its operation and not recorded it, so whatever it did before has to come first.
    if (isGone) recordJoin(retire(control[at + Slot.Thread]));
    compareExchange(control, word, owner, 0);
  }
}

/** Ends a record whose other words are filled in. */
export function publishOrdered(at: number, stripe: number, size: number): void {
  const { control } = ring.arena;
  const counter = stripeAt(stripe) + 1;
  ring.words[at + 3] = stripe;
  ring.words[at + 4] = control[counter];
  ring.commit(size);
  ring.publish();
  latestOrdered.stripe = stripe;
  latestOrdered.count = ++control[counter];
}

/** Whether just this many operations have been recorded under a stripe, and none is under way. */
export function isStripeAt(stripe: number, count: number): boolean {
  const { control } = ring.arena;
  return load(control, stripeAt(stripe)) === 0 && control[stripeAt(stripe) + 1] === count;
}

export function unlockStripe(stripe: number): void {
  storeLast(ring.arena.control, stripeAt(stripe), 0);
}

function recordRoute(tag: Tag, route: Route, thread: number, key: number): void {
  if (!ring.isOpen) return;
  const stripe = STRIPES - 1 - route;
  const at = lockStripe(stripe, 5);
  try {
    ring.words[at] = tag;
    ring.words[at + 1] = route | (key << ROUTE_BITS);
    ring.words[at + 2] = thread;
    publishOrdered(at, stripe, 5);
  } finally {
    unlockStripe(stripe);
  }
}

/** `key` tells apart the things on one route, such as locks. */
export function release(route: Route, key: number = 0): void {
  recordRoute(Tag.Release, route, ANY_THREAD, key);
}

export function acquire(route: Route, thread: number = ANY_THREAD, key: number = 0): void {
  recordRoute(Tag.Acquire, route, thread, key);
}

function recordNow(tag: Tag, size: number, first?: number, second?: number): void {
  closeRanges();
  ring.write(tag, 0, size, first, second);
  ring.publish();
}

/** Returns the message's number. */
export function recordSend(): number {
  recordNow(Tag.Send, 1);
  return sends++;
}

export function recordReceive(thread: number, message: number): void {
  recordNow(Tag.Receive, 3, thread, message);
}

/** Tells the monitor that a thread has stopped for good, with all the threads under it, and returns those. */
export function retire(thread: number): number[] {
  const { control } = ring.arena;
  const slots = ring.arena.familyOf(thread);
  const threads = [
    thread,
    ...slots.map((slot) => control[slotAt(slot) + Slot.Thread]).filter((other) => other !== thread),
  ];
  for (const slot of slots) compareExchange(control, slotAt(slot) + Slot.State, SlotState.Live, SlotState.Ended);
  return threads;
}

export function recordJoin(threads: readonly number[]): void {
  for (const thread of threads) recordNow(Tag.Join, 2, thread);
}
