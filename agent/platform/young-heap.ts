/**
 * V8's young generation starts at a megabyte and doubles as objects survive. The agent's own would fill it again and again
 * during the program's first moments, and each such pause is longer than the margins that tests leave between their timers.
 */
import { getHeapSpaceStatistics } from 'node:v8';
import { canSetFlags, withFlags } from './engine-flags';

const FLAG = '--semi-space-growth-factor';
const USUAL_FACTOR = 2;
/** Later engines may not know the flag, and would say so on standard error. */
const LAST_ENGINE = 12;
const PIECE_WORDS = 4096;
const MOST_PIECES = 160;

function youngBytes(): number {
  return getHeapSpaceStatistics().find(({ space_name: name }) => name === 'new_space')?.space_size ?? Infinity;
}

/** Lets it grow in one step to what a busy program reaches anyway. */
export function growYoungHeap(): void {
  const hasOwnSizes = /semi[-_]space/.test(`${process.execArgv} ${process.env.NODE_OPTIONS}`);
  if (parseInt(process.versions.v8) > LAST_ENGINE || hasOwnSizes || !canSetFlags) return;
  const before = youngBytes();
  const survivors: unknown[] = [];
  withFlags(`${FLAG}=16`, `${FLAG}=${USUAL_FACTOR}`, () => {
    while (survivors.length < MOST_PIECES && youngBytes() <= 2 * before) survivors.push(new Array(PIECE_WORDS));
  });
}
