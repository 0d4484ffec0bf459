/** What `slice-agent/api` does when the agent is there. */
import type { Finding } from '../../vocabulary/findings';
import { Tag } from '../../vocabulary/records';
import { FrameMode } from '../../vocabulary/tasks';
import { recordMark, recordRule } from '../observers/marks';
import { Frame, within } from '../recorder/frames';
import { closeRanges } from '../recorder/ranges';
import { ring } from '../transport/ring';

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
