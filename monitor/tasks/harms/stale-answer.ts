import { SiteFlag } from '../../../vocabulary/sites';
import { Value } from '../../../vocabulary/tasks';
import type { Access } from '../access';
import type { Level } from '../calls';
import type { Operation } from '../operations';
import type { Cases, Harm } from './harm';

const MOST_EVENTS_BACK = 512;

/** The call that asked a question, and now stores the answer. */
function askerOf(operation: Operation): Level | undefined {
  const { waiter, access } = operation;
  if (!waiter || !(waiter.site.flags & SiteFlag.FromWait)) return undefined;
  const below = access.levels.slice(
    0,
    access.levels.findIndex(({ site }) => site === waiter.site),
  );
  const isHandedDown = below.every(({ site }) => site.flags & SiteFlag.FromParameter);
  return isHandedDown ? waiter : undefined;
}

/** The reads that made up the question, as `this.filter` does in `await search(this.filter)`. */
function termsOf(operation: Operation, { call }: Level): Access[] {
  const { access } = operation;
  const { unit, value } = operation.askingSite(call)!;
  return operation
    .between(Math.max(access.history.run.horizon, access.turn - MOST_EVENTS_BACK), access.turn - 1)
    .filter(
      ({ isRead, site, levels }) =>
        isRead && site.unit === unit && value.includes(site.index) && levels[0]?.call === call,
    );
}

/** Each call asks with its own arguments, or with something that was set anew between the two. */
function asksAnother(first: Operation, earlier: Level, other: Operation, later: Level): boolean {
  if (first.askingSite(earlier.call)!.flags & SiteFlag.FromParameter) return true;
  const isSetAnew = ({ source }: Access): boolean =>
    source !== undefined && source.isAt(SiteFlag.FromParameter) && !source.commutes;
  const before = termsOf(first, earlier);
  return termsOf(other, later).some(
    (term) =>
      isSetAnew(term) &&
      before.some(
        (old) =>
          old.site === term.site &&
          old.overlaps(term) &&
          !old.hasSameValue(term) &&
          old.position < term.source!.position,
      ),
  );
}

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
    const [earlier, later] = [askerOf(first), askerOf(other)];
    if (!earlier || earlier.site !== later?.site || earlier.call.turn >= later.call.turn) return undefined;
    return asksAnother(first, earlier, other, later) ? {} : undefined;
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
    'the same question': `let now;
      async function a() { now = await io({}); }
      const b = a;`,
  },
};
