/** Which heap accesses the current turn still records. */
import { Tag } from '../../../vocabulary/records';
import { hasEnteredCall } from '../../recorder/frames';
import { newScope } from '../../recorder/keys';
import { ring } from '../../transport/ring';

/** A turn this busy is computing, not juggling tasks. */
const MOST_DEPENDENCY_RECORDS = 20_000;
const MOST_RECORDS = 200_000;

/** Those of selected code; dependencies' entries under a key; and all of dependencies'. */
export let recordsOwn = true;
export let recordsKeyed = true;
export let recordsAll = false;

let records = 0;
let firstScope = 0;
let dependencyRecords = 0;
/** Whether selected code has run in an earlier turn. Until then, nothing that dependencies do can be reordered. */
let isUnderWay = false;

/** Tests that never wait share one turn, and must not use up the allowance of the next that does. */
export function renewAllowance(): void {
  records = dependencyRecords = 0;
}

export function resetForTurn(): void {
  isUnderWay ||= hasEnteredCall;
  renewAllowance();
  firstScope = newScope();
  recordsOwn = recordsKeyed = true;
  recordsAll = isUnderWay;
}

export function spendAllowance(isSelected: boolean): void {
  if (++records < MOST_RECORDS && (isSelected || ++dependencyRecords < MOST_DEPENDENCY_RECORDS)) return;
  ring.write(Tag.Gap, 0, 1);
  recordsAll = recordsKeyed = false;
  recordsOwn = records < MOST_RECORDS;
}

/** Whether a block's variables were made in an earlier turn. */
export function isOldScope(scope: number): boolean {
  return ((scope - firstScope) | 0) < 0;
}

/** A module that is being loaded only sets up its own state. */
export function whileLoading<Result>(load: () => Result): Result {
  const [all, keyed] = [recordsAll, recordsKeyed];
  recordsAll = recordsKeyed = false;
  try {
    return load();
  } finally {
    recordsAll = all;
    recordsKeyed = keyed;
  }
}
