const ALLOWANCE = 60_000_000;
const STEPS_PER_EVENT = 40;

/** Keeps the searches linear in the length of the run, and collects what was left unchecked. */
export class Budget {
  /** One sentence each. */
  readonly limits = new Set<string>();
  private spent = 0;

  constructor(private readonly scale: number = 1) {}

  spend(steps: number): void {
    this.spent += steps;
  }

  allows(events: number): boolean {
    return this.spent < (ALLOWANCE + events * STEPS_PER_EVENT) * this.scale;
  }

  cutShort(what: string): void {
    this.limits.add(`The search for ${what} reached its budget, so some schedules were not tried.`);
  }

  forgot(): void {
    this.limits.add(
      'The run outgrew the memory budget (SLICE_MEMORY_MB), so events that lie far apart were not compared.',
    );
  }
}
