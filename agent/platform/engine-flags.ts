import { getEnvironmentData, setEnvironmentData } from 'node:worker_threads';

const FIXED = 'slice-agent:flags-are-fixed';

/** Under these options of the engine's, changing any of its flags ends the process. */
export const canSetFlags =
  !getEnvironmentData(FIXED) && !/freeze[-_]flags|contradictory[-_]flags/.test(`${process.execArgv}`);

// A worker is under them too, whatever its own `execArgv` says.
if (!canSetFlags) setEnvironmentData(FIXED, true);
