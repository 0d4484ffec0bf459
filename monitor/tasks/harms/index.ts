import { anothersValue } from './anothers-value';
import { declared } from './declared';
import { doneTwice } from './done-twice';
import { goneWhenUsed } from './gone-when-used';
import { halfBuilt } from './half-built';
import type { Harm } from './harm';
import { lostWrite } from './lost-write';
import { staleAnswer } from './stale-answer';
import { undoneTooEarly } from './undone-too-early';

/** A pair is reported under the first of these that fits it. */
export const HARMS: readonly Harm[] = [
  declared,
  doneTwice,
  lostWrite,
  goneWhenUsed,
  anothersValue,
  halfBuilt,
  staleAnswer,
  undoneTooEarly,
];
