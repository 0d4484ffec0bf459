/**
 * Each of two threads leaves a mark and looks for the other's, but one looks first:
 *
 *     if (!Atomics.load(closing, 0)) Atomics.add(users, 0, 1);    // against `closing = 1; if (users === 0) close()`
 */
import { Flag, Op, isAtomic, isWrite } from '../../../vocabulary/events';
import { type Site, SiteFlag } from '../../../vocabulary/sites';
import { HarmDetector } from '../harm-detector';
import type { ThreadMonitor } from '../monitor';

const MOST_STEPS_BETWEEN = 4;

interface Entry {
  check: number;
  mark: number;
}

export class UnseenEntry extends HarmDetector {
  /** By thread, an entry that it has yet to take back. */
  private readonly inside = this.table<number, Entry>();
  /** By the cell of the mark, the latest entry that was taken back with no second look. */
  private readonly entries = this.table<number, Entry>();

  constructor(monitor: ThreadMonitor) {
    super(monitor, 'atomicity');
  }

  watches(op: Op, { flags }: Site): boolean {
    return op === Op.Store || (op === Op.Update && (flags & SiteFlag.Unused) !== 0);
  }

  onEvent(position: number): void {
    const { run, sites } = this;
    const op = run.opOf(position);
    if (!isAtomic(op)) return;
    if (this.entries.size > 0 && sites.has(position, SiteFlag.Guard)) this.onLook(position);
    if (this.inside.size > 0 && this.follow(position)) return;
    if (
      (op !== Op.Store && !run.has(position, Flag.Inert)) ||
      run.valueAfter(position) <= run.valueBefore(position) ||
      !this.isDue(position)
    )
      return;
    const isCheck = (event: number): boolean =>
      run.opOf(event) === Op.Load &&
      !run.has(event, Flag.Compare) &&
      run.cellOf(event) !== run.cellOf(position) &&
      !sites.has(event, SiteFlag.Repeated | SiteFlag.Retries) &&
      sites.decides(event, position);
    const check = [...sites.before(position, MOST_STEPS_BETWEEN)].find(isCheck);
    if (check === undefined) return;
    this.followAll();
    this.inside.set(run.threadOf(position), { check, mark: position });
  }

  /** Returns whether the event ends the thread's entry. */
  private follow(position: number): boolean {
    const { run } = this;
    const entry = this.inside.get(run.threadOf(position));
    if (!entry) return false;
    const isKnown = this.isKnown(entry.check);
    const leaves = isKnown && run.cellOf(position) === run.cellOf(entry.mark) && isWrite(run.opOf(position));
    if (leaves && run.valueAfter(position) < run.valueBefore(position))
      this.keep(this.entries, run.cellOf(position), entry);
    const isOver = !isKnown || leaves || run.cellOf(position) === run.cellOf(entry.check);
    return isOver && this.inside.delete(run.threadOf(position));
  }

  private onLook(look: number): void {
    const { run, sites } = this;
    const { check, mark } = this.entries.get(run.cellOf(look)) ?? {};
    if (!this.isKnown(check) || run.threadOf(check) === run.threadOf(look)) return;
    const closes = (event: number): boolean =>
      isAtomic(run.opOf(event)) &&
      isWrite(run.opOf(event)) &&
      run.cellOf(event) === run.cellOf(check) &&
      run.valueBefore(event) === run.valueBefore(check) &&
      run.valueAfter(event) !== run.valueBefore(check);
    const write = [...sites.before(look, MOST_STEPS_BETWEEN)].find(closes);
    if (write === undefined) return;
    this.prover.prove({
      harm: 'unseen-entry',
      events: [check, write, look, mark!],
      goal: { present: [check], last: [look], absent: [mark!] },
      delays: [[mark!, look]],
    });
  }
}
