/** What `slice-agent/api` does when the agent is there. */
import type { Finding } from '../monitor/finding';
import { Tag } from '../monitor/recording/format';
import { FrameMode } from '../monitor/vocabulary';
import { recordMark, recordRule } from './marks';
import { closeRanges } from './recording/elements';
import { Frame, within } from './recording/frames';
import { ring } from './recording/recorder';

function recordBoundary(tag: Tag.Begin | Tag.End): void {
  closeRanges();
  ring.write(tag, 0, 1);
  ring.publish();
}

export const controls = {
  /** Between threads the window is the synchronous part of `fn`; between tasks it is all of it. */
  atomic<Result>(fn: () => Result): Result {
    recordBoundary(Tag.Begin);
    try {
      return within(new Frame(undefined, FrameMode.Atomic), fn);
    } finally {
      recordBoundary(Tag.End);
    }
  },
  ignore: <Result>(fn: () => Result): Result => within(new Frame(undefined, FrameMode.Ignored), fn),
  mark: recordMark,
  never: recordRule,
};

export type Controls = typeof controls & { findings(): Finding[] };
