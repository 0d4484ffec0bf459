import type { Finding } from '../vocabulary/findings';
import { type Report, buildReport } from './report';

const STRENGTH = ['predicted', 'observed', 'confirmed'];

function unique<Item>(items: readonly Item[]): Item[] {
  return [...new Map(items.map((item) => [JSON.stringify(item), item])).values()];
}

function combine(one: Finding, other: Finding): Finding {
  const stronger = STRENGTH.indexOf(other.evidence) > STRENGTH.indexOf(one.evidence) ? other : one;
  const tests = unique([...(one.tests ?? []), ...(other.tests ?? [])]);
  return { ...stronger, count: one.count + other.count, ...(tests.length > 0 && { tests }) };
}

/** Findings with one id become one, told by the run with the strongest evidence. */
export function mergeReports(reports: readonly Report[]): Report {
  const findings = new Map<string, Finding>();
  for (const finding of reports.flatMap((report) => report.findings)) {
    findings.set(finding.id, findings.has(finding.id) ? combine(findings.get(finding.id)!, finding) : finding);
  }
  const total = (count: (report: Report) => number | undefined): number =>
    reports.reduce((sum, report) => sum + (count(report) ?? 0), 0);
  const merged = buildReport({
    findings: [...findings.values()],
    limits: unique(reports.flatMap(({ limits }) => limits)),
    stats: {
      events: total(({ stats }) => stats.events),
      threads: total(({ stats }) => stats.threads),
      tasks: total(({ stats }) => stats.tasks),
      suspects: total(({ stats }) => stats.suspects),
    },
  });
  return {
    ...merged,
    complete: reports.every(({ complete }) => complete),
    ...(total(({ silenced }) => silenced) > 0 && { silenced: total(({ silenced }) => silenced) }),
    ...(reports.some(({ failures }) => failures) && {
      runs: total(({ runs }) => runs),
      failures: unique(reports.flatMap(({ failures }) => failures ?? [])),
    }),
  };
}
