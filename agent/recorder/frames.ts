/** Calls in selected files, linked to their callers across awaits and callbacks. They hold none of the program's objects. */
import { REMEMBERED_FRAMES, TAG_BITS, Tag } from '../../vocabulary/records';
import { FrameMode, Value } from '../../vocabulary/tasks';
import { max } from '../platform/builtins';
import { ring } from '../transport/ring';
import { closeRanges } from './ranges';
import { announce, stateOf, withCaller } from './sites';
import { currentTurn } from './turn';

/** A chain this long is a loop made of calls, and would otherwise grow for ever. */
const LONGEST_CHAIN = 128;
const DEEPEST_STACK = 8;

/** The innermost call that selected code is making: its frame and its site. */
export let currentFrame: Frame | undefined;
export let currentCallSite = 0;
/** The site of a built-in method that is about to be called, from any file. */
export let methodSite = 0;
/** Whether selected code has run at all. */
export let hasEnteredCall = false;

export class Frame {
  caller: Frame | undefined;
  callSite: number;
  readonly enclosing: Frame | undefined;
  /** The most frames that a walk along callers and enclosing frames can pass. */
  depth: number;
  /** The turn in which the call began. */
  readonly turn = currentTurn;
  /** The turn in which it last called or awaited anything. */
  askingTurn = currentTurn;
  /** A hash of its arguments, where the plugin asks for one. */
  given: number = Value.Unknown;
  /** Its number, once the monitor has been told of it. */
  id = 0;
  /** The site number of the stack that it was called from, once that is needed. */
  stack = -1;
  readonly isQuiet: boolean;
  /** The test that it runs for, or 0. */
  readonly test: number;

  constructor(
    enclosing: Frame | undefined,
    readonly mode: FrameMode,
    test: number = 0,
  ) {
    const caller = test === 0 ? currentFrame : undefined;
    const isLinked = caller !== undefined && caller.depth < LONGEST_CHAIN;
    this.caller = isLinked ? caller : undefined;
    this.callSite = isLinked ? currentCallSite : 0;
    // A callback made near the end of a chain would keep that chain alive under the next one.
    const isEnclosed = enclosing !== undefined && enclosing.depth < (isLinked ? LONGEST_CHAIN : LONGEST_CHAIN / 2);
    this.enclosing = isEnclosed ? enclosing : undefined;
    this.depth = max(isLinked ? caller.depth + 1 : 0, isEnclosed ? enclosing.depth + 1 : 0);
    this.test = test || (caller === undefined ? 0 : caller.test) || (enclosing === undefined ? 0 : enclosing.test);
    this.isQuiet =
      mode === FrameMode.Ignored ||
      (caller !== undefined && caller.isQuiet) ||
      (enclosing !== undefined && enclosing.isQuiet);
  }
}

let lastFrame = 0;
/** What the monitor was last told of the current call: its test times 2, plus 1 if it is quiet. */
let context = 0;

export function enterCall(enclosing: Frame | undefined): Frame {
  hasEnteredCall = true;
  return new Frame(enclosing, FrameMode.Plain);
}

export function setCall(frame: Frame | undefined, callSite: number): void {
  currentFrame = frame;
  currentCallSite = callSite;
}

/** A call is about to be made. Only selected code has a frame. */
export function noteCall(site: number, frame: Frame | undefined): void {
  methodSite = site;
  if (frame === undefined) return;
  frame.askingTurn = currentTurn;
  setCall(frame, site);
}

/** Returns `methodSite`, which is good for one call only. */
export function takeMethodSite(): number {
  const site = methodSite;
  methodSite = 0;
  return site;
}

/** Makes a call the current one again, after a wait. */
export function resume(frame: Frame | undefined, callSite: number): void {
  setCall(frame, callSite);
  const current = frame === undefined ? 0 : 2 * frame.test + (frame.isQuiet ? 1 : 0);
  if (current === context) return;
  closeRanges();
  ring.write(Tag.Context, (context = current), 1);
  ring.publish();
}

/** What Node makes between two callbacks, such as the socket of a new connection, is no work of the last call. */
export function leaveCalls(): void {
  setCall(undefined, 0);
}

export function within<Result>(inner: Frame, fn: () => Result): Result {
  const frame = currentFrame;
  const callSite = currentCallSite;
  resume(inner, callSite);
  try {
    return fn();
  } finally {
    resume(frame, callSite);
  }
}

/** Tells the monitor of a frame, again if it may have forgotten. */
export function announceFrame(frame: Frame): number {
  if (frame.id !== 0 && ((lastFrame - frame.id) | 0) < REMEMBERED_FRAMES / 2) return frame.id;
  const caller = frame.caller ? announceFrame(frame.caller) : 0;
  const enclosing = frame.enclosing ? announceFrame(frame.enclosing) : 0;
  const callSite = announce(stateOf(frame.callSite));
  const former = frame.id;
  frame.id = lastFrame = (lastFrame + 1) | 0 || 1;
  const at = ring.reserve(6);
  const { words } = ring;
  words[at] = Tag.Frame | ((frame.test * 4 + frame.mode) << TAG_BITS);
  words[at + 1] = frame.id;
  words[at + 2] = caller;
  words[at + 3] = callSite;
  words[at + 4] = enclosing;
  words[at + 5] = ((lastFrame - former) | 0) < REMEMBERED_FRAMES ? former : 0;
  ring.commit(6);
  if (frame.turn !== currentTurn) ring.write(Tag.Began, 0, 2, frame.turn);
  if (frame.given !== Value.Unknown) ring.write(Tag.Given, 0, 2, frame.given);
  return frame.id;
}

function callersOf(frame: Frame, room: number): number {
  if (!frame.caller || room === 0 || frame.callSite === 0) return 0;
  if (frame.mode !== FrameMode.Plain) return callersOf(frame.caller, room - 1);
  // A shallow chain is the same from wherever it is cut.
  const isWhole = room === DEEPEST_STACK || frame.depth <= room;
  if (isWhole && frame.stack >= 0) return frame.stack;
  const stack = withCaller(stateOf(frame.callSite), callersOf(frame.caller, room - 1));
  if (isWhole) frame.stack = stack;
  return stack;
}

/** The number of the current call site with its callers, or 0 outside selected code. */
export function currentStack(): number {
  const frame = currentFrame;
  return frame
    ? withCaller(stateOf(currentCallSite), frame.stack < 0 ? callersOf(frame, DEEPEST_STACK) : frame.stack)
    : 0;
}
