/** Two readers that each wait to be the only one, as in `readLock(); if (isMissing) upgrade()`. */
import { Flag, Op } from '../../../vocabulary/events';
import { type Site, SiteFlag } from '../../../vocabulary/sites';
import { HarmDetector } from '../harm-detector';
import { heldAt } from '../held';
import type { ThreadMonitor } from '../monitor';
import { blocks, excludes } from './locks';

interface Upgrade {
  share: number;
  upgrade: number;
}

export class Upgrades extends HarmDetector {
  /** By cell and thread, its latest. */
  private readonly upgrades = this.table<number, Map<number, Upgrade>>();

  constructor(monitor: ThreadMonitor) {
    super(monitor, 'deadlock');
  }

  watches(op: Op, { flags }: Site): boolean {
    return op === Op.Update && (flags & SiteFlag.Stalls) !== 0;
  }

  onEvent(upgrade: number): void {
    const { run, sites } = this;
    if (run.heldBy(upgrade) === 0 || run.valueBefore(upgrade) !== 1) return;
    const share = run.openerOf(upgrade);
    // Giving the share back, or taking another, is no upgrade.
    const isCount = run.valueAfter(upgrade) >= 0 && run.valueAfter(upgrade) <= 2;
    if (isCount || !this.isKnown(share) || run.threadOf(share) !== run.threadOf(upgrade)) return;
    const isShare = run.valueBefore(share) === 0 && run.valueAfter(share) === 1 && sites.has(share, SiteFlag.Derived);
    if (!isShare || !sites.has(upgrade, SiteFlag.Stalls) || !blocks(sites, upgrade) || run.has(upgrade, Flag.Inert))
      return;
    const cell = run.cellOf(upgrade);
    const known = this.upgrades.get(cell) ?? this.keep(this.upgrades, cell, new Map());
    const ours = { share, upgrade };
    for (const [thread, theirs] of known) if (thread !== run.threadOf(upgrade)) this.tryBoth(theirs, ours);
    known.set(run.threadOf(upgrade), ours);
  }

  private tryBoth(first: Upgrade, second: Upgrade): void {
    const { run, sites } = this;
    if (!this.isKnown(first.share)) return;
    const [firstWait, secondWait] = [first, second].map(({ upgrade }) => sites.startOfTries(upgrade));
    // The second may upgrade only because of what the first did after its own upgrade.
    if (run.needs(run.previousOf(secondWait), first.upgrade)) return;
    const gates = (wait: number): number[] =>
      heldAt(run, wait).flatMap((opener) => (excludes(run, sites, opener) ? run.cellOf(opener) : []));
    if (gates(firstWait).some((gate) => gates(secondWait).includes(gate))) return;
    this.prover.prove({
      harm: 'both-upgrade',
      events: [first.share, first.upgrade, second.share, second.upgrade],
      goal: { last: [firstWait, sites.startOfTries(second.share)] },
      delays: [[firstWait, secondWait]],
    });
  }
}
