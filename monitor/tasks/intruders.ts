/** Which accesses of other tasks would break a window, were they to get inside it. */
import { Flag, Op } from '../events';
import { SiteFlag, dependsByBranch } from '../sites';
import { range } from './closure';
import { type History, NULL_VALUE, UNDEFINED_VALUE } from './history';
import { type Window, isCheck, isKin } from './windows';

function isForeign(history: History, window: Window, position: number): boolean {
  const { run } = history;
  return (
    run.overlap(position, window.closing) &&
    run.overlap(position, window.opening) &&
    history.siteUnder(position, window.owner) === undefined
  );
}

/** Printing a newer value does no harm, unless that throws, or the value is another call's own. */
function spoilsPrinting(history: History, { kind, opening, closing }: Window, write: number): boolean {
  const { run } = history;
  if (kind === 'write-use')
    return history.siteOf(write) === history.siteOf(opening) && (history.siteOf(write).flags & SiteFlag.Personal) !== 0;
  return (
    (history.siteOf(closing).flags & SiteFlag.Dereferenced) !== 0 &&
    [NULL_VALUE, UNDEFINED_VALUE].includes(run.after[write & run.mask])
  );
}

export function breaksByWriting(history: History, window: Window, write: number): boolean {
  const { run } = history;
  const { kind, opening, closing } = window;
  if (run.has(write, Flag.Append) && (kind === 'check-use' || run.has(closing, Flag.Removal)) && kind !== 'declared')
    return false;
  // Two appends land on different indices, but the later one would have been seen by the check.
  const isRival =
    run.has(write, Flag.Append) &&
    run.has(closing, Flag.Append) &&
    history.isWhole(opening) &&
    history.siteUnder(write, window.owner) === undefined;
  if (!isRival && !isForeign(history, window, write)) return false;
  if (kind === 'update' || kind === 'declared') return true;
  const [value, written] = [write, opening].map((position) => run.after[position & run.mask]);
  if (history.siteOf(closing).flags & SiteFlag.Printed && !spoilsPrinting(history, window, write)) return false;
  if (kind === 'check-use') return !run.has(write, Flag.Unchanged);
  if (value !== 0 && value === written) return false;
  // Tasks often set a variable for others to change. Only a peer at the same site, or a write that a single function is not ready for, is a finding.
  const isPeer = history.siteOf(write) === history.siteOf(opening);
  const isLocal =
    history.siteOf(opening) === window.openingSite &&
    history.siteOf(closing) === window.closingSite &&
    window.openingSite.name === window.closingSite.name;
  return isPeer || (isLocal && write > closing && !run.has(write, Flag.Inert) && window.openingSite.name !== '');
}

/** Whether a read is another call's way into the same window. */
export function isSameOpening(history: History, window: Window, read: number): boolean {
  if (history.siteOf(read) !== history.siteOf(window.opening) || !isForeign(history, window, read)) return false;
  if (window.kind === 'declared') return history.run.opOf(window.closing) === Op.Write;
  // A comparison with the caller's own argument may keep the second call out.
  if (window.kind !== 'update' || (window.byBranch && window.openingSite.flags & SiteFlag.Matched)) return false;
  let isSame = false;
  history.forEachLevel(read, (_, site) => (isSame ||= site === window.openingSite));
  return isSame;
}

/**
 * Whether the first task changes something that it also checks on its way to the closing: a pending promise,
 * a busy flag, a version. A second task would then see that, and not follow it all the way.
 */
export function keepsOthersOut(history: History, window: Window, turns: readonly number[]): boolean {
  const { run } = history;
  const own = turns
    .flatMap((turn) => range(turn, history.endOf(turn)))
    .filter(
      (position) =>
        run.opOf(position) <= Op.Write &&
        !run.overlap(position, window.opening) &&
        history.siteUnder(position, window.owner),
    );
  const writes = groupWrites(history, own);
  const closingTurn = run.threadOf(window.closing);
  return own.some((read) => {
    if (read < window.opening || read > window.closing || run.opOf(read) !== Op.Read || !isCheck(history, read))
      return false;
    const level = history.siteUnder(read, window.owner)!;
    const site = history.siteOf(read);
    const decides = dependsByBranch(window.closingSite, level);
    if (!decides && !(window.byBranch && (isKin(site, level) || site.flags & SiteFlag.Keyed))) return false;
    return (writes.get(run.space[read & run.mask]) ?? []).some(
      (write) => run.overlap(read, write) && (decides || write < closingTurn),
    );
  });
}

function groupWrites({ run }: History, positions: readonly number[]): Map<number, number[]> {
  const writes = new Map<number, number[]>();
  for (const position of positions) {
    const object = run.space[position & run.mask];
    if (run.opOf(position) === Op.Write && !writes.get(object)?.push(position)) writes.set(object, [position]);
  }
  return writes;
}
