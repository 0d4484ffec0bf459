import v8 from 'node:v8';
import { getEnvironmentData, setEnvironmentData } from 'node:worker_threads';

export const { setFlagsFromString: setFlags } = v8;
const FIXED = 'slice-agent:flags-are-fixed';

/** Under these options of the engine's, changing any of its flags ends the process. */
export const canSetFlags =
  !getEnvironmentData(FIXED) && !/freeze[-_]flags|contradictory[-_]flags/.test(`${process.execArgv}`);

// A worker is under them too, whatever its own `execArgv` says.
if (!canSetFlags) setEnvironmentData(FIXED, true);

/** The engine cannot be asked for a flag's value, so `usual` has to give it. Look at `canSetFlags` first. */
export function withFlags<Result>(changed: string, usual: string, work: () => Result): Result {
  setFlags(changed);
  try {
    return work();
  } finally {
    setFlags(usual);
  }
}
