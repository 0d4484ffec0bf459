import type { Finding } from '../monitor/finding';
import type { Stats } from '../monitor/recording/analysis';

export const REPORT_VERSION = 1;

export interface Report {
  version: typeof REPORT_VERSION;
  /** False when anything was skipped or cut short; `limits` says what. */
  complete: boolean;
  limits: string[];
  stats: Stats;
  findings: Finding[];
}

export function buildReport({ findings, limits, stats }: Pick<Report, 'findings' | 'limits' | 'stats'>): Report {
  return { version: REPORT_VERSION, complete: limits.length === 0, limits, stats, findings };
}
