/** Stage 5: what a harm is, and the questions that more than one of them asks. */
import type { WindowKind } from '../../../vocabulary/findings';
import type { Access } from '../access';
import type { Operation, Window } from '../operations';
import type { Proposal } from '../proposal';

/** Two conflicting accesses. `first` has waited, and `other` may get in before it goes on. */
export interface Meeting {
  first: Operation;
  other: Operation;
  /** The access of `first` after its wait, and the access of `other`. */
  closing: Access;
  intruder: Access;
  /** The windows that the closing ends, and that the intruder touches the opening of. They are slow to find, so ask for them last. */
  windows: readonly Window[];
}

export interface Harm {
  /** Its file's name, and the report's `harm`. */
  name: string;
  /** A pair that fits several harms is reported under the one of the lowest rank. A new one starts above the rest. */
  rank: number;
  title: string;
  /** What the report's `window` says of it: the nearest of the released kinds. */
  window: WindowKind;
  /**
   * What the opening, the intruder and the closing do, as in "task-1 reads x", "Meanwhile task-2 can update x" and
   * "task-1 then writes x". `@` stands for the program's words for the place. With no window, the first is empty.
   */
  story: [opening: string, intruder: string, closing: string];
  advice: string;
  /** Proposes to move the intruder, which ran after the closing, into the wait. */
  predict(meeting: Meeting): Proposal | undefined;
  /** For an intruder that ran before the closing: in the wait, if the run shows the harm itself, or before it. */
  recognise?(meeting: Meeting): Proposal | undefined;
}

/**
 * Programs that a harm's tests run. Each defines `a` and `b`, of which `b` starts once `a` has finished. `io(value)`
 * waits and returns its value, `log` uses its arguments, and `atomic` is the API's. A harmful one must show this harm
 * alone, and a harmless one no harm at all.
 */
export interface Cases {
  harmful: Record<string, string>;
  harmless: Record<string, string>;
}

/** The window's ends are in different turns, so that another task can be put between them. */
export function spansTurns({ opening, closing }: Window): boolean {
  return opening.turn !== closing.turn;
}

/** Whether an access is another call's way into the same window. */
export function isPeerOpening(access: Access, { opening, openingSite, owner }: Window): boolean {
  if (access.site !== opening.site) return false;
  const level = access.levels.find(({ site }) => site === openingSite);
  return level !== undefined && level.call !== owner && !opening.levels.some(({ call }) => call === level.call);
}

/** The reads of the place that a peer makes on its way in, such as `list.length` before `list[0]`, are part of its opening. */
export function peerProposal(window: Window, intruder: Access): Proposal {
  const { call } = intruder.levels.find(({ site }) => site === window.openingSite)!;
  const frees = (read: Access): boolean =>
    read.turn === intruder.turn && read.overlaps(window.closing) && read.siteUnder(call) !== undefined;
  return { window, isPeer: true, frees };
}

/** The intruder's own window at the same two places, if it is another call's closing. */
export function peerWindow({ other, intruder }: Meeting, window: Window): Window | undefined {
  if (intruder.site !== window.closing.site || intruder.siteUnder(window.owner)) return undefined;
  return other.windows.find(
    ({ opening, closingSite }) => closingSite === window.closingSite && isPeerOpening(opening, window),
  );
}
