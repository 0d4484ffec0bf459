/**
 * A quick first pass over a trace. It clears the variables that can race in no schedule: those that one thread uses,
 * that one lock guards, or that nobody writes. Across a fork or a join, a variable may begin a new *phase* under another of these.
 */
import { grown } from '../run';
import { EVENT_WORDS, effectIn, threadIn } from './blocks';
import { Effect } from './event';
import type { Lifetime } from './skipper';

/** What is known of a variable's accesses in its present phase. */
enum Field {
  MayRace,
  /** The position of the latest, or 0. */
  Last,
  /** The thread that made them all, and a lock that was held at them all; or `NONE`. */
  Thread,
  Lock,
  IsWritten,
  /** An event that came after all the earlier phases, and that every access of this one has to follow; or 0. */
  Start,
  StartThread,
  /** The last position before its very first access at which no lock was held. */
  Calm,
  Count,
}

const NONE = -1;
/** Beyond these, the clocks would take too much room, or a position would not fit. */
const MOST_THREADS = 2048;
const LAST_POSITION = 2 ** 31 - 1;

interface Thread {
  id: number;
  /** The position of its latest event. */
  last: number;
  /** The locks that it holds, innermost last. */
  locks: number[];
  /** For each other thread, the last position that forks and joins alone put before this one's next event. */
  clock: number[];
}

function follows({ id, clock }: Thread, other: number, position: number): boolean {
  return position === 0 || other === id || (other < clock.length && clock[other] >= position);
}

function holds({ locks }: Thread, lock: number): boolean {
  for (let i = locks.length - 1; i >= 0; i--) if (locks[i] === lock) return true;
  return false;
}

export class Discipline {
  /** Whether every variable is cleared. */
  isKept = true;
  /** It has given up, and nothing that it says holds. */
  isOverwhelmed = false;
  private position = 0;
  private heldLocks = 0;
  private calm = 0;
  private variables: Int32Array = new Int32Array(Field.Count);
  private readonly threads: Thread[] = [];

  mayRace(variable: number): boolean {
    return this.variables[variable * Field.Count + Field.MayRace] === 1;
  }

  /** Those of the variables that may race. */
  lifetimes(): Lifetime[] {
    const { variables } = this;
    const lifetimes: Lifetime[] = [];
    for (let at = 0; at < variables.length; at += Field.Count)
      if (variables[at + Field.MayRace] === 1)
        lifetimes.push({ calm: variables[at + Field.Calm], last: variables[at + Field.Last] });
    return lifetimes;
  }

  takeBlock(block: Int32Array): void {
    for (let at = 0; at < block.length && !this.isOverwhelmed; at += EVENT_WORDS)
      this.take(this.thread(threadIn(block[at])), effectIn(block[at]), block[at + 1]);
  }

  private take(thread: Thread, effect: Effect, object: number): void {
    const { locks } = thread;
    if (this.heldLocks === 0) this.calm = this.position;
    if (effect === Effect.Acquire) this.heldLocks++;
    else if (effect === Effect.Release) this.heldLocks--;
    thread.last = ++this.position;
    if (effect === Effect.Read || effect === Effect.Write)
      this.access(thread, object * Field.Count, effect === Effect.Write);
    else if (effect === Effect.Acquire) locks.push(object);
    else if (effect === Effect.Release && locks[locks.length - 1] === object) locks.pop();
    else if (effect === Effect.Release) locks.splice(locks.indexOf(object), 1);
    else if (effect === Effect.Fork) order(thread, this.thread(object));
    else if (effect === Effect.Join) order(this.thread(object), thread);
    if (this.threads.length > MOST_THREADS || this.position >= LAST_POSITION) this.isOverwhelmed = true;
  }

  private thread(id: number): Thread {
    const { threads } = this;
    while (threads.length <= id) threads.push({ id: threads.length, last: 0, locks: [], clock: [] });
    return threads[id];
  }

  private access(thread: Thread, at: number, isWrite: boolean): void {
    if (at >= this.variables.length) this.variables = grown(this.variables, 2 * at);
    const { variables } = this;
    if (variables[at + Field.Last] === 0) variables[at + Field.Calm] = this.calm;
    if (variables[at + Field.MayRace] === 0) this.judge(thread, at, isWrite);
    variables[at + Field.Last] = thread.last;
  }

  private judge(thread: Thread, at: number, isWrite: boolean): void {
    const { variables } = this;
    const isOwn = variables[at + Field.Thread] === thread.id;
    const isGuarded = holds(thread, variables[at + Field.Lock]);
    const isWritten = isWrite || variables[at + Field.IsWritten] === 1;
    const isInPhase = variables[at + Field.Last] !== 0 && (isOwn || isGuarded || !isWritten);
    const isAfterStart = follows(thread, variables[at + Field.StartThread], variables[at + Field.Start]);
    if (!isAfterStart || !(isInPhase || this.beginPhase(thread, at))) {
      variables[at + Field.MayRace] = 1;
      this.isKept = false;
    }
    if (isInPhase && !isOwn) variables[at + Field.Thread] = NONE;
    if (isInPhase && !isGuarded) variables[at + Field.Lock] = NONE;
    if (isWrite) variables[at + Field.IsWritten] = 1;
  }

  /** Returns false unless the thread follows all the accesses so far. */
  private beginPhase(thread: Thread, at: number): boolean {
    const { variables } = this;
    const last = variables[at + Field.Last];
    const owner = variables[at + Field.Thread];
    const isAfterAll =
      owner === NONE
        ? this.threads.every((other) => follows(thread, other.id, Math.min(other.last, last)))
        : follows(thread, owner, last);
    variables[at + Field.Start] = owner === NONE ? thread.last : last;
    variables[at + Field.StartThread] = owner === NONE ? thread.id : owner;
    variables[at + Field.Thread] = thread.id;
    variables[at + Field.Lock] = thread.locks.at(-1) ?? NONE;
    variables[at + Field.IsWritten] = 0;
    return isAfterAll;
  }
}

function order({ id, last, clock: theirs }: Thread, { clock }: Thread): void {
  while (clock.length <= id || clock.length < theirs.length) clock.push(0);
  theirs.forEach((position, other) => (clock[other] = Math.max(clock[other], position)));
  clock[id] = last;
}
