/** For each call of the program's, the latest accesses to stores that were made under it. */
import type { Call } from '../tasks/calls';
import type { StoreAccess } from './access';

const MOST_UNDER_CALL = 24;
/** Calls are remembered long after they end, so their accesses are dropped in generations of this many. */
const GENERATION = 8192;

export class UnderCalls {
  private young = new Map<Call, StoreAccess[]>();
  private old = new Map<Call, StoreAccess[]>();
  private count = 0;

  of(call: Call): StoreAccess[] {
    return this.young.get(call) ?? this.old.get(call) ?? [];
  }

  add(access: StoreAccess, callers: Iterable<Call>): void {
    if (++this.count % GENERATION === 0) [this.old, this.young] = [this.young, new Map()];
    for (const caller of callers) {
      const known = this.of(caller);
      if (known.push(access) > MOST_UNDER_CALL) known.shift();
      this.young.set(caller, known);
    }
  }
}
