/**
 * `while (Atomics.load(step, 0) !== 2) wait()` never ends if the cell moves on before the thread has looked. So does a
 * barrier that waits for its count to be 0, once a quick thread has entered it again.
 */
import { Op, isAtomic, isWrite } from '../../../vocabulary/events';
import { type Site, SiteFlag } from '../../../vocabulary/sites';
import { HarmDetector } from '../harm-detector';
import type { ThreadMonitor } from '../monitor';

const MOST_SKIPS = 8;

/** A poll that ended, and a later write that did not wait for it. */
interface Skip {
  poll: number;
  write: number;
  value: number;
  isRestingValue: boolean;
  /** The poll turned out not to have ended its loop. */
  isVoid?: boolean;
}

interface Polled {
  /** By thread, its poll that saw the cell's present value. */
  polls: Map<number, number>;
  skips: Skip[];
}

export class SkippedValue extends HarmDetector {
  private readonly cells = this.table<number, Polled>();
  /** By thread, a poll of which it is not yet known whether it was the last of its loop. */
  private readonly latest = this.table<number, number>();

  constructor(monitor: ThreadMonitor) {
    super(monitor, 'wakeup');
  }

  watches(op: Op, { flags }: Site): boolean {
    return op === Op.Load && (flags & SiteFlag.AwaitsEqual) !== 0;
  }

  onEvent(position: number): void {
    const { run } = this;
    if (this.latest.size > 0 && !this.sites.isNap(position)) this.settle(position);
    const op = run.opOf(position);
    if (op === Op.Load && this.sites.has(position, SiteFlag.AwaitsEqual)) this.onPoll(position);
    else if (this.cells.size > 0 && isAtomic(op) && isWrite(op)) this.onWrite(position);
  }

  /** A value that never came back was the only chance. One that a lock rests at may be gone only because the run ended. */
  onEnd(): void {
    for (const { skips } of this.cells.values())
      for (const skip of skips.splice(0)) if (!skip.isRestingValue) this.propose(skip);
  }

  private settle(next: number): void {
    const { run, sites } = this;
    const poll = this.latest.get(run.threadOf(next));
    this.latest.delete(run.threadOf(next));
    if (!this.isKnown(poll) || run.cellOf(next) !== run.cellOf(poll)) return;
    // It goes round again, or only looked before trying to take a lock.
    if (sites.of(next).caller !== sites.of(poll).caller || sites.of(next).name !== sites.of(poll).name) return;
    if (isWrite(run.opOf(next)) && sites.of(next).index < sites.of(poll).index) return;
    const polled = this.cells.get(run.cellOf(poll));
    polled?.polls.delete(run.threadOf(poll));
    for (const skip of polled?.skips ?? []) skip.isVoid ||= skip.poll === poll;
  }

  private onPoll(poll: number): void {
    const { run, sites } = this;
    const thread = run.threadOf(poll);
    const key = run.cellOf(poll);
    const polled = this.cells.get(key) ?? this.keep(this.cells, key, { polls: new Map(), skips: [] });
    const { writer } = this.monitor.cellOf(poll);
    // The thread that moved the cell on now waits at the same place, so it will not move it back.
    for (const skip of polled.skips)
      if (this.isKnown(skip.poll) && sites.previous(poll) === skip.write && sites.isSame(skip.poll, poll))
        this.monitor.later(skip.poll, () => this.propose(skip));
    this.followAll();
    this.latest.set(thread, poll);
    if (this.isKnown(writer) && run.threadOf(writer) !== thread) polled.polls.set(thread, poll);
  }

  private onWrite(write: number): void {
    const { run } = this;
    const polled = this.cells.get(run.cellOf(write));
    if (!polled || run.valueBefore(write) === run.valueAfter(write)) return;
    polled.skips = polled.skips.filter(({ value }) => value !== run.valueAfter(write)).slice(-MOST_SKIPS);
    const { rest } = this.monitor.cellOf(write);
    for (const poll of polled.polls.values())
      if (this.isKnown(poll) && !run.needs(write, poll))
        polled.skips.push({
          poll,
          write,
          value: run.valueBefore(poll),
          isRestingValue: run.valueBefore(poll) === rest,
        });
    polled.polls.clear();
  }

  private propose({ poll, write, isVoid }: Skip): void {
    if (isVoid) return;
    this.prover.prove({
      harm: 'skipped-value',
      events: [write, poll],
      goal: { present: [write], last: [poll] },
      delays: [[poll, write]],
    });
  }
}
