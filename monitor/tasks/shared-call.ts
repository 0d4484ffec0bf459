/** Finds the call that two accesses were both made under. Chains are long, so the calls are marked and not put in a map. */
import { FrameMode } from '../../vocabulary/tasks';
import type { Access } from './access';
import type { Call } from './calls';

/** Each marking takes numbers above all the earlier ones, so no old mark has to be wiped. */
let lastRank = 0;

/** Ranks the calls that an access was made under, and those that made their functions, from the innermost. */
function rankScopes(innermost: Call | undefined): void {
  const unranked = ++lastRank;
  for (let call = innermost; call; call = call.caller) call.rank = unranked;
  for (let call = innermost; call; call = call.caller) {
    call.rank = ++lastRank;
    // A caller keeps its own place: the code that made a hook is further out than the library that runs it.
    for (let scope = call.enclosing; scope && scope.rank < unranked; scope = scope.enclosing) scope.rank = ++lastRank;
  }
}

/** The innermost such call, unless an `atomic(fn)` is around both. */
export function sharedCall(opening: Access, closing: Access): Call | undefined {
  const { run } = closing.history;
  const before = lastRank;
  rankScopes(run.callOf(closing.position));
  let shared: Call | undefined;
  let best = Infinity;
  for (let call = run.callOf(opening.position); call; call = call.caller) {
    const rank = call.mode === FrameMode.Atomic ? call.rank - lastRank : call.rank;
    if (call.rank <= before || rank >= best) continue;
    shared = call;
    best = rank;
  }
  return shared;
}
