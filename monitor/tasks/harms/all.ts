/** Every harm, one line each. */
export { anothersValue } from './anothers-value';
export { declared } from './declared';
export { doneTwice } from './done-twice';
export { goneWhenUsed } from './gone-when-used';
export { halfBuilt } from './half-built';
export { lostWrite } from './lost-write';
export { staleAnswer } from './stale-answer';
export { undoneTooEarly } from './undone-too-early';
