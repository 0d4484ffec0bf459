/** Turns of the event loop, and the orderings that Node keeps between them. */
import type { EventSource } from '../source';
import { patchAsyncGenerators } from './one-at-a-time';
import { trackStreams } from './streams';
import { patchCombinators, trackTurns } from './turns';

export const eventLoop: EventSource = {
  start({ settings }) {
    trackTurns();
    trackStreams(settings.strings);
  },
  patchRealm(realm) {
    patchCombinators(realm);
    patchAsyncGenerators(realm);
  },
};
