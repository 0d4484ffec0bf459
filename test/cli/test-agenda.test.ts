import { expect, test } from 'vitest';
import { TestAgenda } from '../../cli/test-agenda';

const at = { thread: 0, site: 'a', count: 0, where: 'app.js:1' };
const plan = { holds: [{ kind: 'completion', at, until: [at] }] };
const runOf = (ms, error?, entries = []) => ({ ms, error, entries, findings: [] });

/** The test takes 400 ms, and fails after a hold of 100 ms. Returns its cause, and the pauses of its controls. */
function judge(steeredMs, ...controls) {
  const agenda = new TestAgenda({ file: 'a.js', name: 'a' }, 2);
  agenda.learnPlain(runOf(400, undefined, [{ entry: 'flips', plans: [plan] }]), true);
  agenda.learn(agenda.next(false), runOf(steeredMs, 'wrong', [{ entry: 'met', hold: 0, ms: 100 }]), true);
  const pauses = controls.map((control) => {
    const next = agenda.next(false);
    agenda.learn(next, control, true);
    return next.holds.length === 0 ? 0 : next.pauseMs;
  });
  return [agenda.failure?.cause, pauses];
}

test('a failure whose control passes comes from the order', () => {
  expect(judge(400, runOf(400))).toEqual(['order', [100]]);
  expect(judge(500, runOf(500))).toEqual(['order', [100]]);
});

test('a pause that fell inside a wait is made long enough to delay the test', () => {
  expect(judge(500, runOf(400), runOf(600, 'slow'), runOf(400))).toEqual(['timing', [100, 500, 0]]);
  expect(judge(500, runOf(400), runOf(600))).toEqual(['order', [100, 500]]);
});

test('a test that hung is not paused until it times out', () => {
  expect(judge(5000, runOf(400))).toEqual(['order', [100]]);
});
