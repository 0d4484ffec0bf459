import type { Finding, Stats } from '../monitor/finding';

export const REPORT_VERSION = 1;

export interface Report {
  version: typeof REPORT_VERSION;
  /** False when anything was skipped or cut short; `limits` says what. */
  complete: boolean;
  limits: string[];
  stats: Stats;
  findings: Finding[];
  /** From `check`: the trace that it is about. */
  file?: string;
}

export function buildReport({ findings, limits, stats }: Pick<Report, 'findings' | 'limits' | 'stats'>): Report {
  return { version: REPORT_VERSION, complete: limits.length === 0, limits, stats, findings };
}
