const ALLOWANCE = 60_000_000;
const STEPS_PER_EVENT = 40;
const MOST_NAMED = 20;
const ALWAYS_DUE = 64;

/** Something is looked at each time at first, and then ever more rarely, so that a hot loop costs next to nothing. */
export function isDue(count: number): boolean {
  return count <= ALWAYS_DUE || (count & (count - 1)) === 0;
}

/** Keeps the searches linear in the length of the run, and collects what was left unchecked. */
export class Budget {
  /** One sentence each, with its place and what the user can do. */
  readonly limits = new Set<string>();
  /** The user's words for a site. */
  nameOf: (site: number) => string = (site) => `site ${site}`;
  /** The test under way, which a limit then names. */
  test: string | undefined;
  private spent = 0;
  private readonly named = new Set<string>();

  constructor(private readonly scale: number = 1) {}

  spend(steps: number): void {
    this.spent += steps;
  }

  /** Events that were left out or joined count towards the run's length all the same. */
  earn(events: number): void {
    this.spent -= events * STEPS_PER_EVENT * this.scale;
  }

  /** Work that matters less gets only a `share` of the budget, and so cannot starve the rest. */
  allows(events: number, share: number = 1): boolean {
    return this.spent < (ALLOWANCE + events * STEPS_PER_EVENT) * this.scale * share;
  }

  /** `site` is that of the access that the search was about. */
  cutShort(what: string, site: number): void {
    this.note(`${what} ${site}`, () => [
      `The search for ${what} at ${this.nameOf(site)} reached its budget, so some schedules were not tried`,
      'Check a shorter run of that code.',
    ]);
  }

  /** Two accesses may conflict, and the earlier one is no longer remembered. */
  forgot(earlier: number, later: number): void {
    this.note(`forgot ${earlier} ${later}`, () => [
      `The memory budget was too small to compare ${this.nameOf(later)} with ${this.nameOf(earlier)}, which ran long before`,
      'Raise SLICE_MEMORY_MB, or check a shorter run.',
    ]);
  }

  /** Adds a limit once for each `key`. Past the first few, one sentence stands for the rest. */
  note(key: string, describe: () => [what: string, advice: string]): void {
    if (this.named.has(key)) return;
    if (this.named.size >= MOST_NAMED) {
      this.limits.add(`More places were not checked in full than the ${MOST_NAMED} that are named. Start with those.`);
      return;
    }
    this.named.add(key);
    const [what, advice] = describe();
    this.limits.add(`${what}${this.test === undefined ? '' : ` (in the test "${this.test}")`}. ${advice}`);
  }
}
