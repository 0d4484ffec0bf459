/** Calls in selected files, linked to their callers across awaits and callbacks. They hold none of the program's objects. */
import { REMEMBERED_FRAMES, TAG_BITS, Tag } from '../../monitor/recording/format';
import { FrameMode } from '../../monitor/tasks/history';
import { closeRanges } from './elements';
import { ring, state } from './recorder';
import { announce, spotOf, withCaller } from './sites';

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
  readonly isQuiet: boolean;

  constructor(readonly enclosing: Frame | undefined, readonly mode: FrameMode) {
    const caller = state.frame;
    const isLinked = caller !== undefined && caller.depth < LONGEST_CHAIN;
    this.caller = isLinked ? caller : undefined;
    this.callSite = isLinked ? state.callSite : 0;
    this.depth = isLinked ? caller.depth + 1 : 0;
    this.isQuiet = mode === FrameMode.Ignored || (caller !== undefined && caller.isQuiet) || (enclosing !== undefined && enclosing.isQuiet);
  }
}

let lastFrame = 0;
let isQuiet = false;

/** Makes a call the current one again, after a wait. */
export function resume(frame: Frame | undefined, callSite: number): void {
  state.frame = frame;
  state.callSite = callSite;
  if (isQuiet === (frame !== undefined && frame.isQuiet)) return;
  isQuiet = !isQuiet;
  closeRanges();
  ring.write(Tag.Quiet, isQuiet ? 1 : 0, 1);
  ring.publish();
}

/** Tells the monitor of a frame, again if it may have forgotten. */
export function announceFrame(frame: Frame): number {
  if (frame.id !== 0 && ((lastFrame - frame.id) | 0) < REMEMBERED_FRAMES / 2) return frame.id;
  const caller = frame.caller ? announceFrame(frame.caller) : 0;
  const enclosing = frame.enclosing ? announceFrame(frame.enclosing) : 0;
  const callSite = announce(spotOf(frame.callSite));
  const former = frame.id;
  frame.id = lastFrame = (lastFrame + 1) | 0 || 1;
  const at = ring.reserve(6);
  const { words } = ring;
  words[at] = Tag.Frame | (frame.mode << TAG_BITS);
  words[at + 1] = frame.id;
  words[at + 2] = caller;
  words[at + 3] = callSite;
  words[at + 4] = enclosing;
  words[at + 5] = ((lastFrame - former) | 0) < REMEMBERED_FRAMES ? former : 0;
  ring.commit(6);
  return frame.id;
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
