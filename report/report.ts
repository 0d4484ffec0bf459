import type { Finding, Stats } from '../vocabulary/findings';
import type { Plan } from '../vocabulary/plans';
import type { Place } from '../vocabulary/sites';

export const REPORT_VERSION = 1;

export type Cause = 'order' | 'timing' | 'flaky';

/** A run in which the program itself failed or hung. */
export interface Failure {
  id: string;
  seed: number;
  /** `null` if it hung or was killed. */
  exitCode: number | null;
  output: string;
  /** Under a runner's hook: the test's name and file. `output` is then its own error. */
  test?: string;
  file?: string;
  /** `order`: the other order made it fail. `timing`: the delay alone did. `flaky`: it fails unsteered. */
  cause?: Cause;
  /** The places whose order matters. */
  places?: Pick<Place, 'file' | 'line'>[];
  /** Set if the test needs the earlier ones of its file. */
  needsFile?: boolean;
  /** The command that repeats it. */
  replay: string;
  /** The fewest holds that still make it fail, in words. */
  lines?: string[];
  plan?: Plan;
  timeoutMs?: number;
}

export interface Report {
  version: typeof REPORT_VERSION;
  /** False when anything was skipped or cut short; `limits` says what. */
  complete: boolean;
  limits: string[];
  stats: Stats;
  findings: Finding[];
  /** How many findings `slice-ignore` comments left out. */
  silenced?: number;
  /** Tells the processes of one run that the file is theirs to add to. */
  run?: string;
  /** From `stress`. */
  runs?: number;
  failures?: Failure[];
  /** From `check`: the trace that it is about. */
  file?: string;
}

export function buildReport({ findings, limits, stats }: Pick<Report, 'findings' | 'limits' | 'stats'>): Report {
  return { version: REPORT_VERSION, complete: limits.length === 0, limits, stats, findings };
}
