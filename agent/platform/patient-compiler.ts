/**
 * The engine of Node 20 optimises a function after about a thousand calls. Babel, the recorder and the monitor have hundreds
 * of such functions, and in a short run optimising them takes more time than it saves.
 *
 * The flags that make it wait hold for the whole process, and while they are changed the engine refuses code that it has
 * compiled before. So they are changed only while nothing can be loading any.
 */
import v8 from 'node:v8';
import { canSetFlags, setFlags } from './engine-flags';

const { cachedDataVersionTag } = v8;
/** Later engines have other flags, and wait longer by themselves. */
const ENGINE = '11.3.';
/** Only flags that the compiler's own threads do not read: a change to any other in mid-work aborts the process. */
const PATIENT = '--interrupt-budget=500000 --baseline-batch-compilation-threshold=512';
const USUAL = '--interrupt-budget=67584 --baseline-batch-compilation-threshold=4096';
const OWN_SETTINGS = /interrupt[-_]budget|baseline[-_]batch|stress[-_]concurrent/;

export const canBePatient =
  canSetFlags && process.versions.v8.startsWith(ENGINE) && !OWN_SETTINGS.test(`${process.execArgv}`);
/** It differs once the program has set a flag, which may be one of these. */
const tagAtStart = cachedDataVersionTag();
let isAlone = (): boolean => false;
let isPatient = false;
/** Whether the compiler is to wait all the time, and not only for the agent's own work. */
let isLasting = false;
let isOwnWork = false;

function become(patient: boolean): void {
  if (patient !== isPatient) setFlags(patient ? PATIENT : USUAL);
  isPatient = patient;
}

function review(): void {
  become((isLasting || isOwnWork) && isAlone());
}

/** `test` has to say that no other thread can be loading compiled code. */
export function bePatientWhen(test: () => boolean): void {
  isAlone = test;
}

/** Only for as long as the program has no way to compiled code. */
export function stayPatient(lasts: boolean): void {
  isLasting = lasts;
  review();
}

/** Call it before the agent or Node loads compiled code of its own, which would be compiled afresh otherwise. */
export function pausePatience(): void {
  become(false);
}

/** Ends a pause. Nothing tells when a load is over, so call it often. */
export function resumePatience(): void {
  if (isLasting && !isPatient) review();
}

/** `work` must run none of the program's code. */
export function withPatientCompiler<Result>(work: () => Result): Result {
  if (isOwnWork || !canBePatient || (!isLasting && cachedDataVersionTag() !== tagAtStart)) return work();
  isOwnWork = true;
  try {
    review();
    return work();
  } finally {
    isOwnWork = false;
    review();
  }
}
