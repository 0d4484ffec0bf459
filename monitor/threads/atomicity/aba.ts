/**
 * A compare-exchange that finds the value it expects, though that has been away and what it stands for has changed:
 *
 *     top = Atomics.load(stack, 0);  below = links[top];  Atomics.compareExchange(stack, 0, top, below);
 *
 * The run shows that this can happen when a thread takes a value off and later puts it back over a different one.
 */
import { Op, isAtomic, isWrite } from '../../../vocabulary/events';
import { type Site, SiteFlag, dependsByValue } from '../../../vocabulary/sites';
import { HarmDetector } from '../harm-detector';
import type { ThreadMonitor } from '../monitor';

const MOST_STEPS_TO_LOAD = 8;
const MOST_TAKEN = 16;

interface Removal {
  load: number;
  link: number;
  exchange: number;
}

interface Stack {
  /** By thread, its latest removals. */
  removals: Map<number, Removal[]>;
  /** By thread, its latest removal whose value it put back, and that write. */
  returns: Map<number, [removal: Removal, write: number]>;
}

export class AbaDetector extends HarmDetector {
  private readonly stacks = this.table<number, Stack>();

  constructor(monitor: ThreadMonitor) {
    super(monitor, 'atomicity');
  }

  watches(op: Op, { flags }: Site): boolean {
    return op === Op.Update && (flags & SiteFlag.Guard) !== 0;
  }

  onEvent(exchange: number): void {
    const { run, sites } = this;
    if (sites.of(exchange).value.length === 0) return;
    const removal = isWrite(run.opOf(run.previousOf(exchange))) ? undefined : this.removalAt(exchange);
    const cell = run.cellOf(exchange);
    const stack: Stack | undefined =
      this.stacks.get(cell) ?? (removal && this.keep(this.stacks, cell, { removals: new Map(), returns: new Map() }));
    if (!stack) return;
    const thread = run.threadOf(exchange);
    const own: Removal[] = (stack.removals.get(thread) ?? []).filter(({ load }) => this.isKnown(load));
    if (removal) {
      stack.removals.set(thread, [...own.slice(-MOST_TAKEN), removal]);
      for (const [other, [taken, write]] of stack.returns) if (other !== thread) this.propose(removal, taken, write);
      return;
    }
    const taken = own.findLast((each) => run.valueBefore(each.exchange) === run.valueAfter(exchange));
    if (!taken || run.valueAfter(taken.exchange) === run.valueBefore(exchange) || this.consultsOthers(taken, exchange))
      return;
    stack.returns.set(thread, [taken, exchange]);
    for (const [other, removals] of stack.removals) if (other !== thread) this.propose(removals[0], taken, exchange);
  }

  /** The new value comes from another place, which was read after the expected one, with no write that could protect it. */
  private removalAt(exchange: number): Removal | undefined {
    const { run, sites } = this;
    let link = 0;
    for (const earlier of sites.before(exchange, MOST_STEPS_TO_LOAD)) {
      const op = run.opOf(earlier);
      if (isWrite(op)) return undefined;
      if (op !== Op.Load && op !== Op.Read) continue;
      const isUsed = sites.carriersOf(earlier).some((source) => dependsByValue(sites.of(exchange), source));
      if (run.cellOf(earlier) === run.cellOf(exchange))
        return link !== 0 && isUsed ? { load: earlier, link, exchange } : undefined;
      if (isUsed) link ||= earlier;
    }
    return undefined;
  }

  /** Hazard pointers and epochs look at what other threads have announced before a value is used again. */
  private consultsOthers({ exchange, link }: Removal, write: number): boolean {
    const { run, sites } = this;
    return [...sites.before(write)].some(
      (event) =>
        event > exchange &&
        isAtomic(run.opOf(event)) &&
        sites.isCheck(event) &&
        run.cellOf(event) !== run.cellOf(write) &&
        !sites.isSame(event, link),
    );
  }

  private propose(victim: Removal, taken: Removal, write: number): void {
    if (!this.isKnown(Math.min(victim.load, taken.load))) return;
    this.prover.prove({
      harm: 'aba',
      events: [victim.link, write, victim.exchange],
      goal: { present: [victim.link], last: [taken.load], absent: [victim.exchange] },
      delays: [[victim.exchange, write]],
    });
  }
}
