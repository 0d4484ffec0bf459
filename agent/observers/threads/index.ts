/** The start and end of workers, and the messages and locks that order one thread after another. */
import type { EventSource } from '../source';
import { patchHostRoutes } from './host-routes';
import { patchMessages } from './messages';
import { patchWorkers } from './workers';

export const threads: EventSource = {
  start(host) {
    patchMessages();
    patchHostRoutes();
    patchWorkers(host);
  },
};
