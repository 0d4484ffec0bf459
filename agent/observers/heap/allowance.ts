/** Which heap accesses the current turn still records. */
import { Tag } from '../../../vocabulary/records';
import { hasEnteredCall } from '../../recorder/frames';
import { newScope } from '../../recorder/keys';
import type { SiteState } from '../../recorder/sites';
import { ring } from '../../transport/ring';

/** A turn this busy is computing, not juggling tasks. */
const MOST_DEPENDENCY_RECORDS = 20_000;
const MOST_RECORDS = 200_000;
const MOST_RECORDS_PAST_ALLOWANCE = 64;

/** Whether dependencies' entries under a key are recorded, and whether all their accesses are. */
export let recordsKeyed = true;
export let recordsAll = false;

let records = 0;
let loading = 0;
let firstScope = 0;
let dependencyRecords = 0;
/** Whether selected code has run in an earlier turn. Until then, nothing that dependencies do can be reordered. */
let isUnderWay = false;

export function resetForTurn(): void {
  isUnderWay ||= hasEnteredCall;
  records = dependencyRecords = 0;
  firstScope = newScope();
  recordsKeyed = true;
  recordsAll = isUnderWay;
}

/** Past the allowance, dependencies are not recorded, and each selected site only a little longer. */
export function spendAllowance(state: SiteState, isSelected: boolean): void {
  if (isSelected) {
    if (++records < MOST_RECORDS || ++state.recordsPastAllowance < MOST_RECORDS_PAST_ALLOWANCE) return;
    state.isSilent = true;
  } else {
    if (++dependencyRecords < MOST_DEPENDENCY_RECORDS) return;
    recordsAll = recordsKeyed = false;
  }
  ring.write(Tag.Gap, state.id, 1);
}

/** Whether a block's variables were made in an earlier turn. */
export function isOldScope(scope: number): boolean {
  return ((scope - firstScope) | 0) < 0;
}

export function isLoadingDependency(): boolean {
  return loading > 0;
}

/** A module that is being loaded only sets up its own state. */
export function whileLoading<Result>(load: () => Result): Result {
  const [all, keyed] = [recordsAll, recordsKeyed];
  recordsAll = recordsKeyed = false;
  loading++;
  try {
    return load();
  } finally {
    loading--;
    recordsAll = all;
    recordsKeyed = keyed;
  }
}
