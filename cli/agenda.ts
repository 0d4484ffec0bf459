import type { Finding } from '../vocabulary/findings';
import { hashText } from '../vocabulary/hash';
import { type Plan, planId } from '../vocabulary/plans';

export interface Shard {
  /** From 1. */
  index: number;
  count: number;
}

export interface Attempt {
  seed: number;
  plan: Plan;
  /** Whether the run gets random delays. */
  isRandom: boolean;
  /** The finding whose witness it follows. */
  finding?: string;
}

/** What to try next: a plain run, then witnesses, then the other order of conflicting pairs, then seeded delays. Nothing is tried twice. */
export class Agenda {
  private readonly witnesses: Pick<Attempt, 'plan' | 'finding'>[] = [];
  private readonly flips: Plan[] = [];
  private readonly seen = new Set<string>();
  private started = 0;

  constructor(
    private readonly seed: number,
    private readonly shard: Shard,
    private readonly onlyDelays: boolean,
  ) {}

  learn(findings: readonly Finding[], flips: readonly Plan[]): void {
    if (this.onlyDelays) return;
    for (const {
      id,
      witness: { plan },
    } of findings)
      if (plan && this.isNew(plan)) this.witnesses.push({ plan, finding: id });
    // The program's own code is likelier to be what its assertions are about.
    const isOwn = ({ holds }: Plan): number => Number(!holds[0].at.where.includes('node_modules/'));
    this.flips.push(...flips.filter((plan) => this.isNew(plan)).sort((a, b) => isOwn(b) - isOwn(a)));
  }

  nextSeed(): number {
    return this.seed * 1_000_000 + this.started++ * this.shard.count + this.shard.index - 1;
  }

  next(): Attempt {
    const isFirst = this.started === 0;
    const seed = this.nextSeed();
    const planned = this.witnesses.shift() ?? (this.flips.length > 0 ? { plan: this.flips.shift()! } : undefined);
    return { seed, plan: { holds: [] }, ...planned, isRandom: !planned && !isFirst };
  }

  /** Every shard sees much the same plans, and each keeps the ones that hash to it. */
  private isNew(plan: Plan): boolean {
    const id = planId(plan);
    const isWanted =
      plan.holds.length > 0 && !this.seen.has(id) && hashText(id) % this.shard.count === this.shard.index - 1;
    this.seen.add(id);
    return isWanted;
  }
}
