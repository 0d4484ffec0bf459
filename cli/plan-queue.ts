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
  private waiting: { plan: Plan; rank: Rank; repeat: number }[] = [];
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
    if (!this.isNew(plan)) return;
    if (this.isWanted(idOfHolds(plan))) this.insert(plan, rank);
    if (this.canJoin(earlier, plan.holds)) this.insert({ holds: [...earlier, ...plan.holds] }, Rank.BehindFlip);
  }

  private canJoin(holds: readonly Hold[], added: readonly Hold[]): boolean {
    const isOther = ({ at }: Hold): boolean =>
      added.every((hold) => at.site !== hold.at.site || at.count !== hold.at.count);
    return holds.length > 0 && holds.length + added.length <= this.mostHolds && holds.every(isOther);
  }

  private isNew(plan: Plan): boolean {
    const isNew = plan.holds.length > 0 && !this.seen.has(idOfHolds(plan));
    this.seen.add(idOfHolds(plan));
    return isNew;
  }

  /** Each line gets a first try before any gets a second, or a barrier of many threads would use up the runs. */
  private insert(plan: Plan, rank: Rank): void {
    const line = `${rank} ${plan.holds.at(-1)!.at.where}`;
    const repeat = rank <= Rank.Witness ? 0 : (this.countsByLine.get(line) ?? 0);
    this.countsByLine.set(line, repeat + 1);
    this.waiting.push({ plan, rank, repeat });
    this.waiting.sort((one, other) => one.repeat - other.repeat || one.rank - other.rank);
  }
}

/** The test that a plan is for is no part of this. */
export function idOfHolds({ holds }: Plan): string {
  return planId({ holds });
}
