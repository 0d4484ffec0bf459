/** Part of stage 2: what an operation asked the outside world, when it stores the answer. Equal questions get equal answers. */
import { SiteFlag } from '../../vocabulary/sites';
import { Value } from '../../vocabulary/tasks';
import type { Access } from './access';
import type { Call } from './calls';
import type { Operation } from './operations';

const MOST_EVENTS_BACK = 512;

export interface Question {
  /** The operation, seen from its write of the answer. */
  operation: Operation;
  asker: Call;
}

/** The question that a write is the answer to, if it is one. */
export function questionOf(operation: Operation): Question | undefined {
  const { waiter, access } = operation;
  if (!waiter || !(waiter.site.flags & SiteFlag.FromWait)) return undefined;
  const below = access.levels.slice(
    0,
    access.levels.findIndex(({ site }) => site === waiter.site),
  );
  return below.every(({ site }) => site.flags & SiteFlag.FromParameter) ? { operation, asker: waiter.call } : undefined;
}

/** The reads that made up the question, as `this.filter` does in `await search(this.filter)`. */
function termsOf({ operation, asker }: Question): Access[] {
  const { history, turn } = operation.access;
  const { unit, value } = operation.askingSite(asker)!;
  return operation
    .between(Math.max(history.run.horizon, turn - MOST_EVENTS_BACK), turn - 1)
    .filter((read) => read.isRead && read.site.unit === unit && value.includes(read.site.index))
    .filter(({ levels }) => levels[0]?.call === asker);
}

/** Whether the later call asks with other arguments, or with something that was set anew between the two. */
export function differ(earlier: Question, later: Question): boolean {
  const { given } = earlier.asker;
  const usesArguments = (earlier.operation.askingSite(earlier.asker)!.flags & SiteFlag.FromParameter) !== 0;
  if (usesArguments && (given === Value.Unknown || given !== later.asker.given)) return true;
  const before = termsOf(earlier);
  return termsOf(later).some((term) => {
    const { source } = term;
    if (!source?.isAt(SiteFlag.FromParameter) || source.commutes) return false;
    return before.some((old) => old.site === term.site && old.position < source.position && !old.hasSameValue(term));
  });
}
