/** `ready = 1` in one section and `total = sum` in the next: a thread that finds the first reads the second before it is there. */
import { Op } from '../../../vocabulary/events';
import { type Site, SiteFlag } from '../../../vocabulary/sites';
import { HarmDetector } from '../harm-detector';
import type { ThreadMonitor } from '../monitor';
import type { Proposal } from '../prover';

const MOST_STEPS_BETWEEN = 16;

export class HalfBuilt extends HarmDetector {
  /** By the site of the read. They stand only if the part is written once: of a gauge, any value will do. */
  private readonly proposals = this.table<number, Proposal>();

  constructor(monitor: ThreadMonitor) {
    super(monitor, 'atomicity');
  }

  watches(op: Op, { flags }: Site): boolean {
    return (op === Op.Load || op === Op.Read) && !(flags & (SiteFlag.Guard | SiteFlag.Contained));
  }

  onEvent(read: number): void {
    const { run, sites } = this;
    if (!this.isGuardedRead(read) || !this.isDue(read)) return;
    const check = [...sites.before(read, MOST_STEPS_BETWEEN)].find(
      (event) =>
        this.isGuardedRead(event) && sites.isCheck(event) && !run.overlap(event, read) && sites.decides(event, read),
    );
    const [part, sign] = check === undefined ? [0, 0] : [read, check].map((event) => this.onlyWriteOver(event, event));
    if (part === 0 || sign === 0 || run.threadOf(part) === run.threadOf(read) || run.opOf(sign) === Op.Update) return;
    const isOneStep = sites.of(sign).unit === sites.of(part).unit && sites.of(sign).name === sites.of(part).name;
    if (
      !isOneStep ||
      ![...sites.before(part, MOST_STEPS_BETWEEN)].includes(sign) ||
      run.needs(run.previousOf(read), part)
    )
      return;
    this.keep(this.proposals, run.siteOf(read), {
      harm: 'published-early',
      events: [sign, read, part],
      goal: { last: [read], absent: [part] },
      delaysLocks: true,
      delays: [[sites.outermostLockOf(part), read]],
    });
  }

  onEnd(): void {
    for (const proposal of this.proposals.values()) {
      const part = proposal.events[2];
      if (this.isKnown(part) && this.onlyWriteOver(part, this.run.end + 1) === part) this.prover.prove(proposal);
    }
    this.proposals.clear();
  }

  /** A plain read outside every lock is the race detector's concern. */
  private isGuardedRead(position: number): boolean {
    const op = this.run.opOf(position);
    return op === Op.Load || (op === Op.Read && this.run.heldBy(position) !== 0);
  }

  /** The write of an access's place before `end`, if there is just one. Otherwise 0. */
  private onlyWriteOver(access: number, end: number): number {
    const writes = this.writesOver(access, end);
    return writes?.length === 1 ? writes[0] : 0;
  }
}
