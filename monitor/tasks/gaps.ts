/** The turns that were too busy to record in full, and what that costs. */
import { type Site, SiteFlag } from '../../vocabulary/sites';
import type { Budget } from '../budget';
import type { History } from './history';
import { Ancestors } from './order';

const MOST_GAPS = 4096;
const MOST_TURNS = 4096;

export class Gaps {
  /** Turns that may hide an ordering, oldest first, each with the site that it stopped recording. */
  private readonly blind: [turn: number, site: number][] = [];
  /** The turns since the last test began in which selected code touched anything, the first few of them. */
  private selected: number[] = [];
  /** Turns that stopped recording selected code. `follower` is the latest turn that is known to come after one. */
  private pending: { turn: number; site: number; follower: number }[] = [];

  constructor(
    private readonly history: History,
    private readonly sites: readonly Site[],
    private readonly budget: Budget,
  ) {}

  separate(): void {
    this.selected = [];
    this.pending = [];
  }

  /** A busy turn loses nothing while Node orders it with every other, as in a test that only computes. All follow the first. */
  afterSelectedTurn(): void {
    const { history, selected } = this;
    const { turn, run } = history;
    const ancestors = this.pending.length > 0 ? new Ancestors(history, this.budget, turn, true) : undefined;
    const follows = (other: number): boolean => other >= run.horizon && ancestors!.include(other, run.end);
    this.pending = this.pending.filter((gap) => {
      const isOrdered =
        gap.turn === turn
          ? selected.length < MOST_TURNS &&
            selected.toReversed().every((other) => other === selected[0] || follows(other))
          : gap.turn === selected[0] || follows(gap.follower) || follows(gap.turn);
      gap.follower = turn;
      if (!isOrdered) this.report(gap.site);
      return isOrdered && gap.turn !== (selected[0] ?? turn);
    });
    if (selected.at(-1) !== turn && selected.length < MOST_TURNS) selected.push(turn);
  }

  /** The turn under way has stopped recording a site. */
  note(site: number): void {
    const { blind, history } = this;
    const { flags } = this.sites[site];
    // A counter or a log orders nothing.
    const isCounter = (flags & SiteFlag.Inert) !== 0 && (flags & SiteFlag.Selected) !== 0;
    if (!isCounter && blind.at(-1)?.[0] !== history.turn && blind.push([history.turn, site]) > MOST_GAPS) blind.shift();
    if (flags & SiteFlag.Selected && this.pending.at(-1)?.turn !== history.turn)
      this.pending.push({ turn: history.turn, site, follower: history.turn });
    // Version 1 of recordings does not say whose accesses are missing.
    if (site === 0) this.report(site);
  }

  private report(site: number): void {
    this.budget.note(`gap ${site}`, () => [
      `One turn of the event loop made too many accesses to record them all${site === 0 ? '' : `, such as ${this.budget.nameOf(site)}`}`,
      'Run that code on less data, or leave its file out with "exclude".',
    ]);
  }

  /** Whether a turn from one event's to the other's may hide what orders them. If so, a limit stands in for the finding. */
  mayOrder(one: number, other: number): boolean {
    const { budget } = this;
    const { run } = this.history;
    const [from, to] = [Math.min(one, other), Math.max(one, other)].map((position) => run.threadOf(position));
    const gap = this.blind.findLast(([turn]) => turn >= from && turn <= to);
    if (!gap) return false;
    const [first, second] = [one, other].map((position) => run.siteOf(position));
    budget.note(`hidden ${first}`, () => [
      `Whether ${budget.nameOf(second)} can overtake ${budget.nameOf(first)} is not known, since a turn between them was too busy to record at ${budget.nameOf(gap[1])}`,
      'Try it with "slice-agent stress".',
    ]);
    return true;
  }
}
