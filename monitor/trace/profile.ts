import { Effect, Numbering, type Trace, type TraceEvent, reads, writes } from './event';

/** What one pass over a run tells the engines. It grows with the threads and targets, not with the length. */
export class Profile {
  readonly numbering = new Numbering();
  /** One event for each combination of thread, operation and target. */
  readonly kinds: TraceEvent[] = [];
  /** The index of the last event that involves each thread, and each object. */
  readonly lastOfThread: number[] = [];
  readonly lastOfObject: number[] = [];
  private readonly users: number[] = [];
  private readonly written: boolean[] = [];

  constructor(readonly trace: Trace) {
    const seen = new Set<string>();
    for (const event of trace) {
      const { index, thread, effect, object } = this.numbering.number(event);
      const kind = `${thread} ${event.op} ${event.target}`;
      if (!seen.has(kind)) this.kinds.push(event);
      seen.add(kind);
      this.lastOfThread[thread] = index;
      if (effect === Effect.Fork || effect === Effect.Join) this.lastOfThread[object] = index;
      else if (object >= 0) this.use(object, thread, index, !reads(effect) || writes(effect));
    }
  }

  /** A target that one thread uses, or that nobody writes, constrains nothing. */
  isContended(object: number): boolean {
    return this.users[object] === -1 && this.written[object];
  }

  private use(object: number, thread: number, index: number, isWrite: boolean): void {
    this.users[object] = this.users[object] === undefined || this.users[object] === thread ? thread : -1;
    this.written[object] ||= isWrite;
    this.lastOfObject[object] = index;
  }
}
