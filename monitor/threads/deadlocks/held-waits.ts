/** A thread that waits for a permit or a signal while it holds a lock, which the giver has to take first. */
import { Flag, Op, isAtomic, isWrite } from '../../../vocabulary/events';
import { type Site, SiteFlag } from '../../../vocabulary/sites';
import { HarmDetector } from '../harm-detector';
import { heldAt } from '../held';
import type { ThreadMonitor } from '../monitor';
import type { Proposal } from '../prover';
import { blocks, excludes } from './locks';

const MOST_STEPS_TO_LOCK = 256;
const MOST_PROPOSALS = 4;

export class HeldWaits extends HarmDetector {
  /** By the sites of the wait and the gift. They stand only if nobody else turns out to give. */
  private readonly proposals = this.table<string, Proposal[]>();

  constructor(monitor: ThreadMonitor) {
    super(monitor, 'deadlock');
  }

  watches(op: Op, { flags }: Site): boolean {
    return op === Op.Read
      ? (flags & SiteFlag.WaitsOnZero) !== 0
      : (op === Op.Load || op === Op.Update) && (flags & SiteFlag.Stalls) !== 0;
  }

  onEvent(wait: number): void {
    const { run, sites } = this;
    const op = run.opOf(wait);
    if (op === Op.Read && sites.has(wait, SiteFlag.WaitsOnZero) && this.isDue(wait)) return this.onCondition(wait);
    if (run.heldBy(wait) === 0 || (op !== Op.Load && op !== Op.Update) || run.valueBefore(wait) === 0) return;
    const gift = run.openerOf(wait);
    if (!this.isKnown(gift) || run.threadOf(gift) === run.threadOf(wait) || run.valueBefore(gift) !== 0) return;
    const takesPermit = op === Op.Update && run.valueAfter(wait) === run.valueBefore(wait) - 1;
    const awaitsSignal = op === Op.Load && !run.has(wait, Flag.Compare) && sites.has(wait, SiteFlag.WaitsOnZero);
    if (!sites.has(wait, SiteFlag.Stalls) || run.has(wait, Flag.Inert) || !(takesPermit || awaitsSignal)) return;
    for (const held of heldAt(run, wait))
      if (run.cellOf(held) !== run.cellOf(wait) && excludes(run, sites, held)) this.propose(held, wait, gift);
  }

  onEnd(): void {
    for (const proposals of this.proposals.values())
      if (this.hasOneGiver(proposals.at(-1)!)) for (const proposal of proposals) this.prover.prove(proposal);
    this.proposals.clear();
  }

  /** A condition's wait lets go of one lock. If the giver needs two that the thread holds, it stays shut out. */
  private onCondition(wait: number): void {
    const { run, sites } = this;
    const gifts = this.writesOver(wait, wait);
    if (gifts?.length !== 1 || run.threadOf(gifts[0]) === run.threadOf(wait)) return;
    const theirs = heldAt(run, gifts[0]).map((opener) => run.cellOf(opener));
    const common = heldAt(run, wait).filter((held) => excludes(run, sites, held) && theirs.includes(run.cellOf(held)));
    if (common.length > 1) this.propose(common.at(-1)!, wait, gifts[0]);
  }

  private propose(held: number, wait: number, gift: number): void {
    const { run, sites } = this;
    const isTaking = (event: number): boolean =>
      run.opOf(event) === Op.Update && run.openerOf(event) === event && run.cellOf(event) === run.cellOf(held);
    const wanted = [...sites.before(gift, MOST_STEPS_TO_LOCK)].find(isTaking);
    if (wanted === undefined || !blocks(sites, wanted) || run.needs(held, wanted)) return;
    const key = `${run.siteOf(wait)} ${run.siteOf(gift)}`;
    const [start, theirs] = [wait, wanted].map((event) => sites.startOfTries(event));
    const proposal: Proposal = {
      harm: 'wait-under-lock',
      events: [held, wait, wanted, gift],
      goal: { last: [theirs, start].sort((a, b) => a - b) },
      delaysLocks: true,
      delays: [[wanted, start]],
    };
    const known = this.proposals.get(key) ?? this.keep(this.proposals, key, []);
    if (known.push(proposal) > MOST_PROPOSALS) known.splice(1, 1);
  }

  /** Whether all that other threads ever add to the cell comes from the code that takes the lock. */
  private hasOneGiver({ events: [, wait, , gift] }: Proposal): boolean {
    const { run, monitor } = this;
    if (!this.isKnown(gift)) return false;
    const from = Math.max(run.horizon, monitor.floor);
    monitor.budget.spend(run.end - from);
    for (let event = from; event <= run.end; event++) {
      const op = run.opOf(event);
      const isGift =
        (!isAtomic(op) || run.valueAfter(event) > run.valueBefore(event)) &&
        isWrite(op) &&
        run.cellOf(event) === run.cellOf(wait);
      if (isGift && run.threadOf(event) !== run.threadOf(wait) && run.siteOf(event) !== run.siteOf(gift)) return false;
    }
    return true;
  }
}
