/** The plans that wait for a run, of a program or of one test. The best come first, and none comes twice. */
import type { Entry } from '../settings/orders';
import type { Finding } from '../vocabulary/findings';
import { type Hold, type Plan, planId } from '../vocabulary/plans';
import { departureOf } from './holds';

export enum Rank {
  KnownFailure,
  Witness,
  /** The program's own code is likelier to be what its assertions are about. */
  OwnCode,
  /** A pair that showed only once another had been flipped. */
  BehindFlip,
  Dependency,
}

export class PlanQueue {
  private readonly waiting: { plan: Plan; rank: Rank; repeat: number }[] = [];
  private readonly seen = new Set<string>();
  private readonly countsByLine = new Map<string, number>();

  /** `mostHolds` is how many holds a plan may have at once. */
  constructor(
    private readonly mostHolds: number,
    private readonly isWanted: (id: string) => boolean = () => true,
  ) {}

  get length(): number {
    return this.waiting.length;
  }

  take(): Plan | undefined {
    return this.waiting.shift()?.plan;
  }

  /** For a plan that an earlier night has tried. */
  exclude(id: string): void {
    this.seen.add(id);
  }

  putBack(plan: Plan): void {
    this.waiting.unshift({ plan, rank: Rank.KnownFailure, repeat: 0 });
  }

  /** Takes the witnesses and the pairs that a run showed. `steered` led to that run. */
  learn(findings: readonly Finding[], entries: readonly Entry[], steered: Plan): void {
    const holds = departureOf(steered, entries) === undefined ? steered.holds : [];
    for (const { witness } of findings) if (witness.plan) this.add(witness.plan, Rank.Witness, holds);
    for (const plan of entries.flatMap((entry) => (entry.entry === 'flips' ? entry.plans : [])))
      this.add(plan, plan.holds[0].at.where.includes('node_modules/') ? Rank.Dependency : Rank.OwnCode, holds);
  }

  /** A plan that showed only under `earlier` holds may need them too. */
  add(plan: Plan, rank: Rank, earlier: readonly Hold[] = []): void {
    const id = idOfHolds(plan);
    if (plan.holds.length === 0 || !this.isNew(id)) return;
    if (this.isWanted(id)) this.insert(plan, rank);
    const joined = { holds: [...earlier, ...plan.holds] };
    if (this.canJoin(earlier, plan.holds) && this.isNew(idOfHolds(joined))) this.insert(joined, Rank.BehindFlip);
  }

  private canJoin(holds: readonly Hold[], added: readonly Hold[]): boolean {
    const isOther = ({ at }: Hold): boolean =>
      added.every((hold) => at.site !== hold.at.site || at.count !== hold.at.count);
    return holds.length > 0 && holds.length + added.length <= this.mostHolds && holds.every(isOther);
  }

  private isNew(id: string): boolean {
    return this.seen.size < this.seen.add(id).size;
  }

  /** Each line gets a first try before any gets a second, or a barrier of many threads would use up the runs. */
  private insert(plan: Plan, rank: Rank): void {
    const line = `${rank} ${plan.holds.at(-1)!.at.where}`;
    const repeat = rank <= Rank.Witness ? 0 : (this.countsByLine.get(line) ?? 0);
    this.countsByLine.set(line, repeat + 1);
    const last = this.waiting.findLastIndex((other) => (other.repeat - repeat || other.rank - rank) <= 0);
    this.waiting.splice(last + 1, 0, { plan, rank, repeat });
  }
}

/** The test that a plan is for is no part of this. */
export function idOfHolds({ holds }: Plan): string {
  return planId({ holds });
}
