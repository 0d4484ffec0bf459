/** What the engine's own stack says about who is calling. */
import { withOriginalBuiltIns } from './builtins';

const { captureStackTrace } = Error;
const DEEPEST = 12;

export function engineFrames(): NodeJS.CallSite[] {
  // The engine takes its limit from the original class, but Node asks whichever is in the global for a hook.
  const hooked = typeof globalThis.Error === 'function' ? globalThis.Error : Error;
  const { prepareStackTrace } = hooked;
  const { stackTraceLimit } = Error;
  const holder: { stack?: NodeJS.CallSite[] } = {};
  if (!Reflect.set(hooked, 'prepareStackTrace', (_: Error, frames: NodeJS.CallSite[]) => frames)) return [];
  Reflect.set(Error, 'stackTraceLimit', DEEPEST);
  captureStackTrace(holder);
  const frames = holder.stack;
  Reflect.set(hooked, 'prepareStackTrace', prepareStackTrace);
  Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  return Array.isArray(frames) ? frames : [];
}

/** Whether the patched built-in that is running was called by Node itself. */
export function isCalledByNode(from: string = 'node:'): boolean {
  return (
    engineFrames()
      .map((frame) => frame.getFileName() ?? '')
      .find((name) => !name.startsWith(__dirname))
      ?.startsWith(from) ?? false
  );
}

/** Whether the `process.emit` under way comes straight from the event loop, through any wrappers, and not from the program. */
export function isEmittedByNode(): boolean {
  return withOriginalBuiltIns(() => {
    const frames = engineFrames().filter((frame) => frame.getFileName() !== 'node:internal/async_hooks');
    const hasCaller = frames.some((frame) => frame.getFileName()?.startsWith('node:'));
    return !hasCaller && frames.at(-1)?.getTypeName() === 'process';
  });
}
