/** Calls in selected files, linked to their callers across awaits and callbacks. They hold none of the program's objects. */
import { state } from './recorder';
import { spotOf, withCaller } from './sites';

/** A chain this long is a loop made of calls, and would otherwise grow for ever. */
const LONGEST_CHAIN = 48;
const DEEPEST_STACK = 8;

export class Frame {
  caller: Frame | undefined;
  callSite: number;
  depth: number;
  /** Its number, once the monitor has been told of it. */
  id = 0;
  /** The site number of the stack that it was called from, once that is needed. */
  stack = -1;

  constructor(readonly site: number, readonly enclosing: Frame | undefined) {
    const caller = state.frame;
    const isLinked = caller !== undefined && caller.depth < LONGEST_CHAIN;
    this.caller = isLinked ? caller : undefined;
    this.callSite = isLinked ? state.callSite : 0;
    this.depth = isLinked ? caller.depth + 1 : 0;
  }
}

function callersOf(frame: Frame, room: number): number {
  if (!frame.caller || room === 0) return 0;
  if (room < DEEPEST_STACK) return withCaller(spotOf(frame.callSite), callersOf(frame.caller, room - 1));
  if (frame.stack < 0) frame.stack = withCaller(spotOf(frame.callSite), callersOf(frame.caller, room - 1));
  return frame.stack;
}

/** The number of the current call site with its callers, or 0 outside selected code. */
export function currentStack(): number {
  return state.frame ? withCaller(spotOf(state.callSite), callersOf(state.frame, DEEPEST_STACK)) : 0;
}
