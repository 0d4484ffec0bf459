import { isMainThread, parentPort } from 'node:worker_threads';

/** The thread on which `module.register` runs its hooks reruns the preload, but none of the program. */
export function isLoaderThread(): boolean {
  return !isMainThread && parentPort === null;
}
