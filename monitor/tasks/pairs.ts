/** Stage 3: the pairs of accesses that conflict, and whether Node itself orders them. */
import { Flag, Op } from '../../vocabulary/events';
import type { Budget } from '../budget';
import type { History } from './history';
import { Ancestors, followsClients } from './order';

/** The nearest rivals of an access are the likeliest to be unordered with it. */
const MOST_SOURCES = 12;
const MOST_ACCESSES_BACK = 32;
export const MOST_WRITES_BACK = 3;

export class PairFinder {
  private turn = 0;
  private withClients: Ancestors | undefined;
  private withoutClients: Ancestors | undefined;

  constructor(
    private readonly history: History,
    private readonly budget: Budget,
  ) {}

  /**
   * Visits the nearest accesses from `floor` on that conflict with `second` and are in another synchronous stretch.
   * Returns whether it would have gone further back, had there been more.
   */
  forEachRival(second: number, floor: number, visit: (first: number) => void): boolean {
    const { history } = this;
    const { run } = history;
    // Most reads are of something that no turn in reach has written, and are not worth the callbacks below.
    if (run.opOf(second) === Op.Read && history.sourceOf(second) < floor) return true;
    return this.visitRivals(second, floor, visit);
  }

  private visitRivals(second: number, floor: number, visit: (first: number) => void): boolean {
    const { history } = this;
    const { run } = history;
    let steps = 0;
    const offer = (first: number): void => {
      const isElsewhere =
        history.run.stretchOf(first) !== history.run.stretchOf(second) && run.threadOf(first) >= floor;
      if (isElsewhere && !run.has(first, Flag.Undone)) visit(first);
    };
    if (run.opOf(second) === Op.Read) {
      history.forEachSource(second, floor, (write) => (offer(write), ++steps < MOST_SOURCES));
      return steps === 0;
    }
    let writes = 0;
    history.forEachEarlier(second, floor, (first) => {
      offer(first);
      if (run.opOf(first) === Op.Write && first < run.threadOf(second)) writes++;
      return ++steps < MOST_ACCESSES_BACK && writes < MOST_WRITES_BACK;
    });
    return steps < MOST_ACCESSES_BACK && writes < MOST_WRITES_BACK;
  }

  /** Two updates of a counter or a log leave the same in either order. */
  commute(first: number, second: number): boolean {
    return this.history.run.has(first, Flag.Inert) && this.history.run.has(second, Flag.Inert);
  }

  /** It must be asked about the second accesses in the order that they ran. */
  isOrdered(first: number, second: number): boolean {
    const { history, budget } = this;
    const [earlier, turn] = [history.run.threadOf(first), history.run.threadOf(second)];
    if (earlier === turn) return true;
    if (turn !== this.turn) [this.turn, this.withClients, this.withoutClients] = [turn, undefined, undefined];
    const ancestors = followsClients(history, [earlier, turn])
      ? (this.withClients ??= new Ancestors(history, budget, turn, true))
      : (this.withoutClients ??= new Ancestors(history, budget, turn, false));
    return ancestors.include(earlier, second);
  }
}
