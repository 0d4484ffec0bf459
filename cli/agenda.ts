import type { Entry } from '../settings/orders';
import type { Finding } from '../vocabulary/findings';
import { hashText } from '../vocabulary/hash';
import type { Plan } from '../vocabulary/plans';
import { PlanQueue } from './plan-queue';

export interface Shard {
  /** From 1. */
  index: number;
  count: number;
}

export function isInShard(name: string, { index, count }: Shard): boolean {
  return hashText(name) % count === index - 1;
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
  private readonly waiting: PlanQueue;
  private readonly findings = new Map<Plan, string>();
  private started = 0;

  constructor(
    private readonly seed: number,
    private readonly shard: Shard,
    private readonly onlyDelays: boolean,
    mostHolds: number,
  ) {
    // Every shard sees much the same plans, and each keeps the ones that hash to it.
    this.waiting = new PlanQueue(mostHolds, (id) => isInShard(id, shard));
  }

  learn(findings: readonly Finding[], entries: readonly Entry[], steered: Plan): void {
    if (this.onlyDelays) return;
    for (const { id, witness } of findings) if (witness.plan) this.findings.set(witness.plan, id);
    this.waiting.learn(findings, entries, steered);
  }

  nextSeed(): number {
    return this.seed * 1_000_000 + this.started++ * this.shard.count + this.shard.index - 1;
  }

  next(): Attempt {
    const isFirst = this.started === 0;
    const seed = this.nextSeed();
    const plan = this.waiting.take();
    return { seed, plan: plan ?? { holds: [] }, finding: plan && this.findings.get(plan), isRandom: !plan && !isFirst };
  }
}
