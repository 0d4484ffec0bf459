/**
 * The engine of Node 20 optimises a function after about a thousand calls. Babel and the monitor have hundreds of such
 * functions, and in a short run optimising them takes more time than it saves.
 */
import { cachedDataVersionTag } from 'node:v8';
import { canSetFlags, withFlags } from './engine-flags';

/** Later engines have other flags. */
const ENGINE = '11.3.';
/** Only flags that the compiler's own threads do not read: a change to any other in mid-work aborts the process. */
const PATIENT = '--interrupt-budget=500000 --baseline-batch-compilation-threshold=512';
const USUAL = '--interrupt-budget=67584 --baseline-batch-compilation-threshold=4096';
const OWN_SETTINGS = /interrupt[-_]budget|baseline[-_]batch/;

const isAllowed = canSetFlags && process.versions.v8.startsWith(ENGINE) && !OWN_SETTINGS.test(`${process.execArgv}`);
/** It differs once the program has set a flag, which may be one of these. */
const tagAtStart = cachedDataVersionTag();
let isAlone = (): boolean => false;

/**
 * The flags hold for the whole process, and while they are changed the engine refuses code that it has compiled before.
 * So `test` has to say that no other thread can be loading any.
 */
export function bePatientWhen(test: () => boolean): void {
  isAlone = test;
}

/** `work` must run none of the program's code. */
export function withPatientCompiler<Result>(work: () => Result): Result {
  if (!isAllowed || cachedDataVersionTag() !== tagAtStart || !isAlone()) return work();
  return withFlags(PATIENT, USUAL, work);
}
