/** Every harm in a store. A pair that fits several is reported under the first. */
import { broughtBack } from './brought-back';
import { doneTwice, writeSkew } from './done-twice';
import { drawnTwice } from './drawn-twice';
import type { StoreHarm } from './harm';
import { lostWrite } from './lost-write';
import { takenTwice } from './taken-twice';

export const STORE_HARMS: readonly StoreHarm[] = [lostWrite, drawnTwice, takenTwice, doneTwice, writeSkew, broughtBack];
