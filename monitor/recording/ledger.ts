import { type Finding, MOST_COUNTED } from '../../vocabulary/findings';
import type { TestId } from '../../vocabulary/plans';
import type { Tally } from '../prediction';

interface Entry {
  finding: Finding;
  tallies: Tally[];
  /** 0 if it belongs to no test in particular. */
  test: number;
  isTaken: boolean;
}

const MOST_REPEATS = 200;

/** The findings so far, and under a test runner which test each belongs to. */
export class Ledger {
  /** The tests that are running. */
  readonly running = new Map<number, TestId>();
  readonly silenced = new Set<string>();
  private entries = new Map<string, Entry>();
  private readonly repeats = new Map<string, number>();

  get all(): Finding[] {
    return [...this.entries.values()].map(toFinding);
  }

  /** `owners` has the test of each of the finding's accesses, or 0. One test is never blamed for what another does. */
  add(finding: Finding, tally: Tally, owners: readonly number[]): void {
    const tests = [...new Set(owners.filter((test) => test !== 0))];
    const key = `${tests[0] ?? 0} ${finding.id}`;
    // Tests that run at once can meet the same sites, and each has to be told. An empty tally is announced again.
    const isRepeatable = this.running.size > 1 && (this.repeats.get(finding.id) ?? 0) < MOST_REPEATS;
    if (isRepeatable) this.repeats.set(finding.id, (this.repeats.get(finding.id) ?? 0) + 1);
    if (isRepeatable || tests.length > 1) tally.count = 0;
    if (tests.length > 1) return;
    if (!this.entries.has(key)) this.entries.set(key, { finding, tallies: [], test: tests[0] ?? 0, isTaken: false });
    this.entries.get(key)!.tallies.push(isRepeatable ? { count: 1 } : tally);
  }

  /** A test's findings so far, which it then answers for. */
  claim(test: number): Finding[] {
    const own = this.entriesOf(test);
    for (const entry of own) Object.assign(entry, { test, isTaken: true });
    return own.map(toFinding);
  }

  /** Ends a test, or with 0 a file, and removes the findings that are its own. Returns those that it has not claimed. */
  settle(test: number): Finding[] {
    const own = this.entriesOf(test);
    this.entries = new Map([...this.entries].filter(([, entry]) => !own.includes(entry)));
    this.running.delete(test);
    if (this.running.size === 0) this.repeats.clear();
    return own.filter(({ isTaken }) => !isTaken).map(toFinding);
  }

  /** What was found while no test ran is the file's to answer for. */
  setAside(): void {
    for (const [key, entry] of [...this.entries]) {
      if (entry.test !== 0 || !this.entries.delete(key)) continue;
      this.entries.set(`aside ${entry.finding.id}`, { ...entry, test: -1 });
    }
  }

  private entriesOf(test: number): Entry[] {
    return [...this.entries.values()].filter((entry) => test === 0 || entry.test === test || entry.test === 0);
  }
}

function toFinding({ finding, tallies }: Entry): Finding {
  return {
    ...finding,
    count: Math.min(
      MOST_COUNTED,
      tallies.reduce((sum, { count }) => sum + count, 0),
    ),
  };
}
