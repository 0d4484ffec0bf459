import type { Entry } from '../settings/orders';
import { type Finding, threadName } from '../vocabulary/findings';
import type { Hold, Plan } from '../vocabulary/plans';

export function describeHold(hold: Hold): string {
  const { at, until } = hold;
  if (hold.kind === 'completion' && hold.untilTimer !== undefined)
    return `the completion of ${at.where} is held until another task's timer of ${hold.untilTimer} ms is due`;
  const limit =
    until.length === 0
      ? `for ${'ms' in hold ? hold.ms : 0} ms`
      : `until ${until.map(({ thread, where }) => `${hold.kind === 'thread' ? threadName(thread) : 'another task'} reaches ${where}`).join(' and ')}`;
  if (hold.kind === 'thread') return `${threadName(at.thread)} is held before ${at.where} ${limit}`;
  return hold.kind === 'window'
    ? `a task is held after ${at.where} ${limit}`
    : `the completion of ${at.where} is held ${limit}`;
}

/** Whether the finding, once it happens, leaves a thread waiting for good. */
export function endsInHang({ kind, harm }: Finding): boolean {
  return kind === 'deadlock' || (kind === 'wakeup' && harm !== 'no-second-look' && harm !== 'late-notify');
}

export function hasEntry(entries: readonly Entry[], entry: Entry['entry'], hold: number): boolean {
  return entries.some((other) => other.entry === entry && 'hold' in other && other.hold === hold);
}

/** The longest that any hold of a run lasted, which is how long its control pauses. */
export function longestHold(entries: readonly Entry[]): number {
  return Math.max(0, ...entries.map((entry) => ('hold' in entry ? (entry.ms ?? 0) : 0)));
}

/** Where the run left the plan, or nothing if it kept to it. */
export function departureOf({ holds }: Plan, entries: readonly Entry[]): string | undefined {
  for (const [index, hold] of holds.entries()) {
    if (!hasEntry(entries, 'held', index))
      return `it never came to ${hold.at.where}${hold.at.count > 0 ? ` for time number ${hold.at.count + 1}` : ''}`;
    if (!hasEntry(entries, 'met', index)) return `${describeHold(hold)}, but that did not come, so it was let go`;
    if (hold.kind === 'window' && !hasEntry(entries, 'closed', index))
      return `the first task did not go on to ${hold.closing.where}`;
  }
  return undefined;
}

/** The lines whose order a plan changes, as far as its holds' words name them. */
export function placesOf({ holds }: Plan): { file: string; line: number }[] {
  const lateOf = (hold: Hold): string =>
    hold.kind === 'window'
      ? hold.closing.where
      : ((hold.kind === 'completion' ? hold.late : undefined) ?? hold.at.where);
  const places = holds.flatMap((hold) => [lateOf(hold), ...hold.until.map(({ where }) => where)]);
  const lines = places.flatMap((where) => /^(?:.* at )?(.+:\d+)$/.exec(where.split(', under ')[0])?.[1] ?? []);
  return [...new Set(lines)].map((text) => ({ file: text.replace(/:\d+$/, ''), line: Number(/\d+$/.exec(text)![0]) }));
}
