import type { Budget } from '../budget';
import { readsTheSame, seesTheFuture } from '../consistency';
import type { Prediction } from '../prediction';
import { isCheck } from '../tasks/access';
import { TurnClosure, range } from '../tasks/closure';
import type { TaskMonitor } from '../tasks/monitor';
import type { ThreadMonitor } from '../threads/monitor';
import { findSchedule } from '../threads/search';
import { type Schedule, countDrops, witnessOf } from '../witness';
import type { Scheduler } from './watcher';

function isInOrder(events: readonly number[]): boolean {
  return countDrops(events) === 0;
}

export function threadScheduler(monitor: ThreadMonitor): Scheduler {
  const { run, options, budget } = monitor;
  return {
    run,
    isIndivisible: false,
    needed: (marks) => marks.slice(0, -1).filter((mark) => run.needs(marks.at(-1)!, mark)),
    schedule(marks) {
      const found = findSchedule(
        run,
        { present: marks.slice(0, -1), last: marks.slice(-1), isOrdered: true },
        options.k,
        budget,
      );
      if (found === 'budget') budget.cutShort('broken rules', run.siteOf(marks.at(-1)!));
      return typeof found === 'string' ? undefined : found;
    },
    announce: (rule, events, schedule, tally) =>
      monitor.announce({ kind: 'rule', rule: rule.text, events, observed: isInOrder(events), tally }, schedule),
  };
}

export function taskScheduler(
  monitor: TaskMonitor,
  k: number,
  budget: Budget,
  onPrediction: (prediction: Prediction) => void,
): Scheduler {
  const { history } = monitor;
  const { run } = history;
  const closureFor = (marks: readonly number[]): TurnClosure =>
    new TurnClosure(
      history,
      budget,
      marks.map((mark) => run.threadOf(mark)),
      () => false,
    );
  return {
    run,
    isIndivisible: true,
    needed(marks) {
      const last = marks.at(-1)!;
      const turns = new Set<number>();
      if (marks.length > 1)
        closureFor(marks).close(turns, run.threadOf(last), last, Math.max(run.horizon, run.threadOf(marks[0])), 0);
      return marks.filter((mark) => turns.has(run.threadOf(mark)));
    },
    schedule(marks): Schedule | undefined {
      const turns = [...new Set(marks.map((mark) => run.threadOf(mark)))];
      const start = Math.min(...turns);
      if (start < Math.max(run.horizon, monitor.floor - 1) && !isInOrder(marks)) return undefined;
      if (isInOrder(marks))
        return { start: Math.max(start, run.horizon), order: range(Math.max(start, run.horizon), marks.at(-1)!) };
      const closure = closureFor(marks);
      const lastMarkOf = (turn: number): number => marks.findLast((mark) => run.threadOf(mark) === turn) ?? Infinity;
      // A turn is exact up to its last mark; on the way to the very last, only what decides a branch has to read the same.
      const isFree = (position: number): boolean =>
        position > lastMarkOf(run.threadOf(position)) ||
        (run.threadOf(position) === turns.at(-1) && !isCheck(history, position));
      if (
        seesTheFuture(
          run,
          closure
            .eventsOf(turns)
            .filter((position) => run.threadOf(position) !== turns.at(-1) || position <= marks.at(-1)!),
          isFree,
        )
      )
        return undefined;
      const placed = new Set<number>();
      let order: number[] = [];
      for (const turn of turns) {
        const end = turn === turns.at(-1) ? marks.at(-1)! : history.endOf(turn);
        const needed = new Set(placed);
        closure.close(needed, turn, lastMarkOf(turn), start, 0);
        const fresh = [...needed].filter((other) => !placed.has(other)).sort((a, b) => a - b);
        if (fresh.some((other) => turns.includes(other))) return undefined;
        order = order.concat(closure.eventsOf(fresh), range(turn, end));
        for (const other of [...fresh, turn]) placed.add(other);
      }
      if (countDrops(order) > k || !readsTheSame(run, { start, order }, isFree, budget)) return undefined;
      return monitor.gaps.mayOrder(Math.min(...marks), Math.max(...marks)) ? undefined : { start, order };
    },
    announce(rule, events, schedule, tally) {
      const witness = witnessOf(
        run,
        schedule,
        schedule.order.map((position) => [run.threadOf(position), 0]),
      );
      onPrediction({ kind: 'rule', rule: rule.text, run, events, observed: isInOrder(events), tally, witness });
    },
  };
}
