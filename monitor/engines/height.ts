import type { Trace } from '../trace/event';
import { LoadedRun, mayRun, remember } from './schedule-rules';

/** The least k for which `reordered` is a k-slice reordering of `run`, or `Infinity` if the two are not equivalent. It takes linear time. */
export function sliceHeight(run: Trace, reordered: Trace): number {
  const loaded = new LoadedRun(run);
  const threads = new Map(loaded.events.map(({ event, thread }) => [event.thread, thread]));
  const done = Array.from(loaded.byThread, () => 0);
  const memory = new Map<number, number>();
  let [drops, last, length] = [0, -1, 0];
  for (const { thread: name, op, target } of reordered) {
    const thread = threads.get(name);
    const twin = thread === undefined ? undefined : loaded.byThread[thread][done[thread]];
    if (!twin || twin.event.op !== op || twin.event.target !== target || !mayRun(loaded, twin, done, memory, false))
      return Infinity;
    remember(memory, twin);
    done[twin.thread]++;
    if (twin.index < last) drops++;
    last = twin.index;
    length++;
  }
  return length === loaded.events.length ? drops : Infinity;
}
