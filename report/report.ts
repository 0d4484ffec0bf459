import type { Finding, Stats } from '../vocabulary/findings';
import type { Plan } from '../vocabulary/plans';

export const REPORT_VERSION = 1;

/** A run in which the program itself failed or hung. */
export interface Failure {
  id: string;
  seed: number;
  /** `null` if it hung or was killed. */
  exitCode: number | null;
  output: string;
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
