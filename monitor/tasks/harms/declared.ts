import { FrameMode } from '../../../vocabulary/tasks';
import type { Window } from '../operations';
import { type Cases, type Harm, type Meeting, isPeerOpening, peerProposal, spansTurns } from './harm';

function declaredWindows(meeting: Meeting): Window[] {
  const { closing, intruder } = meeting;
  if (!closing.history.run.callOf(closing.position)?.isDeclared) return [];
  return meeting.windows.filter(({ owner }) => owner.mode === FrameMode.Atomic && !intruder.siteUnder(owner));
}

/** Inside `atomic(fn)` the program has said that no other task may touch what it touches. */
export const declared: Harm = {
  name: 'declared',
  rank: 10,
  title: 'broken atomic()',
  window: 'declared',
  story: ['touches @ inside atomic()', 'touch @', 'then touches @ again, inside the same atomic()'],
  advice: 'Hold one lock around the whole block, and around every other write.',

  predict(meeting) {
    const { intruder } = meeting;
    const windows = declaredWindows(meeting).filter(spansTurns);
    const window = intruder.isWrite ? windows[0] : windows.find((each) => isPeerOpening(intruder, each));
    return window && (intruder.isWrite ? { window } : peerProposal(window, intruder));
  },

  recognise(meeting) {
    const { intruder } = meeting;
    const window = declaredWindows(meeting).find(({ opening }) => opening.position < intruder.position);
    return window && intruder.isWrite ? { window } : undefined;
  },
};

export const cases: Cases = {
  harmful: {
    'two reads that must agree': `let price = 1;
      const a = () => atomic(async () => { const first = price; await io(); log(first, price); });
      const b = () => { price = 2; };`,
  },
  harmless: {
    'a write to something else': `let price = 1, tax = 1;
      const a = () => atomic(async () => { const first = price; await io(); log(first, price); });
      const b = () => { tax = price; };`,
  },
};
