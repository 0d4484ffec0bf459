import { Value } from '../../../vocabulary/tasks';
import { differ, questionOf } from '../questions';
import type { Cases, Harm } from './harm';

/** `shown = await search(query)`, twice: the answer to the earlier question comes last, and stays. */
export const staleAnswer: Harm = {
  name: 'stale-answer',
  rank: 70,
  title: 'stale answer',
  window: 'update',
  story: ['', 'ask later, be answered first, and store that in @', 'then overwrites @ with its older answer'],
  advice: 'Number the calls, and store an answer only if its call is still the latest; or cancel the earlier call.',

  predict({ first, other, closing, intruder }) {
    const { history } = closing;
    if (!closing.isWrite || intruder.site !== closing.site || closing.commutes || closing.isWhole) return undefined;
    if (closing.value === Value.Unknown || closing.hasSameValue(intruder)) return undefined;
    // What is built on the current value loses nothing, and a timer cannot overtake an earlier one of its length.
    const length = history.timerLengthOf(closing.turn);
    const buildsOnCurrent = first.freshReads.some((read) => first.takesValueFrom(read) || first.isDecidedBy(read));
    if (buildsOnCurrent || (length !== undefined && length === history.timerLengthOf(intruder.turn))) return undefined;
    const [earlier, later] = [questionOf(first), questionOf(other)];
    if (!earlier || !later || first.waiter!.site !== other.waiter!.site) return undefined;
    return earlier.asker.turn < later.asker.turn && differ(earlier, later) ? {} : undefined;
  },
};

export const cases: Cases = {
  harmful: {
    'suggestions for what was typed': `let shown;
      async function type(text) { shown = await io(text); }
      const a = () => type('a'), b = () => type('ab');`,
    'an answer that a callback stores': `const view = {}, show = (user) => { view.user = user; };
      const load = (id) => io(id).then((user) => show(user));
      const a = () => load(1), b = () => load(2);`,
    'a question that is kept in a field': `const list = { filter: '', async reload() { this.rows = await io(this.filter); } };
      const choose = (filter) => { list.filter = filter; return list.reload(); };
      const a = () => choose('a'), b = () => choose('ab');`,
  },
  harmless: {
    'a number for each call': `let shown, latest = 0;
      async function type(text) { const mine = ++latest; const answer = await io(text); if (mine === latest) shown = answer; }
      const a = () => type('a'), b = () => type('ab');`,
    'a note of who finished last': `let last;
      async function work(id) { await io(id); last = id; }
      const a = () => work(1), b = () => work(2);`,
    'the same arguments': `let layout;
      function load(name, done) { io({ name }).then((loaded) => { layout = loaded; done(); }); }
      const a = () => new Promise((done) => load('main', done)), b = a;`,
    'the same question': `let now;
      async function a() { now = await io({}); }
      const b = a;`,
  },
};
