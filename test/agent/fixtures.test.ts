import { expect, test } from 'vitest';
import { runAgent } from '../support/agent';
import { fixturesIn, touches } from '../support/fixtures';

test.each(fixturesIn('workers'))('$name', async (fixture) => {
  const { stdout, stderr, code, report } = await runAgent(fixture.lay(), fixture.app);
  expect(stdout).toBe('passed\n');
  if (fixture.verdict === 'clean') {
    expect({ stderr, code }).toEqual({ stderr: '', code: 0 });
    expect(report).toMatchObject({ version: 1, complete: true, limits: [], findings: [] });
    return;
  }
  expect(code).toBe(66);
  expect(report.findings).not.toHaveLength(0);
  for (const finding of report.findings) expect([finding.kind, touches(finding, fixture)], stderr).toEqual([fixture.verdict, true]);
});
