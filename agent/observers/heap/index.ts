/** Reads and writes of variables, properties and collections. Instrumented code reports them through `../hooks.ts`. */
import { releasePinnedObjects } from '../../recorder/sites';
import { beforeEachTurn } from '../../recorder/turn';
import type { EventSource } from '../source';
import { resetForTurn } from './allowance';

export const heap: EventSource = {
  start() {
    beforeEachTurn(releasePinnedObjects);
    beforeEachTurn(resetForTurn);
  },
};
