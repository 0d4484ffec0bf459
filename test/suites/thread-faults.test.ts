import { expect, test } from 'vitest';
import { CLI, NODE, readJson, run, runAgent } from '../support/agent';
import { THREAD_FAULTS, threadProgram } from '../support/threads';

test.concurrent.each(Object.keys(THREAD_FAULTS))('found and replayed, and its twin is clean: %s', async (name) => {
  const twin = await runAgent(threadProgram(THREAD_FAULTS[name](false)), 'app.cjs');
  expect([twin.stdout, twin.stderr]).toEqual(['', '']);
  const folder = threadProgram(THREAD_FAULTS[name](true));
  const { report } = await runAgent(folder, 'app.cjs');
  const { id } = report.findings.find(({ harm, kind }) => (harm ?? kind) === name.split(':')[0]);
  const { code, stdout, stderr } = await run(folder, [
    CLI,
    'replay',
    'report.json',
    '--finding',
    id,
    '--',
    NODE,
    'app.cjs',
  ]);
  expect([code, stdout + stderr]).toEqual([66, expect.stringMatching(/FAILED|The threads were stuck/)]);
  expect(readJson(folder, 'report.json').findings.find((finding) => finding.id === id).evidence).toBe('confirmed');
});
