import { Flag } from '../../../vocabulary/events';
import { SiteFlag } from '../../../vocabulary/sites';
import { ObjectKind, Value, kindOf, objectIn } from '../../../vocabulary/tasks';
import { Access } from '../access';
import type { Operation, Window } from '../operations';
import type { Proposal } from '../proposal';
import { type Cases, type Harm, type Meeting, isPeerOpening, peerProposal, peerWindow, spansTurns } from './harm';

const MOST_EVENTS_FROM_READ_TO_USE = 16;

/** `b = balance; await io(); balance = b + n` */
function storesStaleValue({ first, closing }: Meeting, { opening }: Window): boolean {
  const isMembership = [ObjectKind.Set, ObjectKind.WeakSet].includes(kindOf(closing.object));
  return (
    !closing.commutes &&
    !isMembership &&
    first.takesValueFrom(opening) &&
    !first.freshReads.some((read) => read.stretch === closing.stretch && first.takesValueFrom(read))
  );
}

/**
 * `{ total } = state; await io(); state = { ...state, total: total + 1 }` builds on the fresh record, but for one
 * field. That shows when the second call reads the same field of the new record, and finds it changed.
 */
function storesStaleField({ first, other, closing, intruder }: Meeting, { opening }: Window): boolean {
  const fieldsOf = (operation: Operation, record: Access, last: number): Access[] =>
    operation
      .between(record.position + 1, Math.min(last, record.history.endOf(record.turn)))
      .filter((read) => read.isRead && !read.isWhole && read.object === objectIn(record.value));
  if (objectIn(closing.value) === 0 || !intruder.hasSameValue(closing)) return false;
  const theirs = fieldsOf(other, intruder, intruder.position + MOST_EVENTS_FROM_READ_TO_USE);
  const isReadAgain = (field: Access): boolean =>
    first.between(closing.turn, closing.position).some((read) => !read.isWhole && read.overlaps(field));
  return fieldsOf(first, opening, opening.position + MOST_EVENTS_FROM_READ_TO_USE).some(
    (field) =>
      objectIn(field.value) === 0 &&
      theirs.some((read) => read.site === field.site && read.value !== Value.Unknown && read.value !== field.value) &&
      first.takesValueFrom(field) &&
      !isReadAgain(field),
  );
}

/** `await send(list); list = []`, and `if (!cache.has(k)) cache.set(k, await load())` against a newer value. */
function storesBlindly({ first, closing }: Meeting, { opening }: Window): boolean {
  if (closing.commutes || closing.has(Flag.Removal) || first.freshReads.length > 0) return false;
  return closing.wipes ? !opening.isEmpty : !closing.isWhole && first.isDecidedBy(opening);
}

/** Whether the intruder leaves something that the closing would not have left anyway. */
function isWorthKeeping({ closing, intruder }: Meeting): boolean {
  // Taking the first item off a list leaves appended ones alone.
  if (!intruder.isWrite || (intruder.has(Flag.Append) && closing.has(Flag.Removal))) return false;
  return closing.wipes ? !intruder.wipes && !intruder.isEmpty : !intruder.hasSameValue(closing);
}

/** The intruder fetches the new, empty list to add to it. In the wait it would add to the old one, which is then dropped. */
function addsToDroppedList({ first, closing, intruder }: Meeting, { opening }: Window): boolean {
  const { history } = closing;
  const [dropped, fresh] = [objectIn(opening.value), objectIn(intruder.value)];
  if (!intruder.isRead || !closing.has(Flag.Blank) || dropped === 0 || dropped === fresh) return false;
  const last = Math.min(history.endOf(intruder.turn), intruder.position + MOST_EVENTS_FROM_READ_TO_USE);
  let adds = false;
  for (let position = intruder.position + 1; position <= last && !adds; position++)
    adds = history.objectOf(position) === fresh && new Access(history, position).fills;
  const isReadAgain = (): boolean =>
    first.between(closing.turn, history.endOf(closing.turn)).some(({ object }) => object === dropped);
  return adds && first.freshReads.length === 0 && !isReadAgain();
}

function propose(meeting: Meeting, window: Window): Proposal | undefined {
  const { other, closing, intruder } = meeting;
  if (intruder.isRead) {
    if (isPeerOpening(intruder, window) && (storesStaleValue(meeting, window) || storesStaleField(meeting, window)))
      return peerProposal(window, intruder);
    return addsToDroppedList(meeting, window) ? { window } : undefined;
  }
  if (!isWorthKeeping(meeting)) return undefined;
  if (!storesStaleValue(meeting, window)) return storesBlindly(meeting, window) ? { window } : undefined;
  // The other update starts from whichever value it finds.
  return {
    window,
    frees: (read) => read.overlaps(closing) && read.position > closing.position && other.takesValueFrom(read),
  };
}

/** The first task overwrites or removes, unread, what another wrote while it waited. */
export const lostWrite: Harm = {
  name: 'lost-write',
  rank: 30,
  title: 'lost write',
  window: 'update',
  story: ['reads @', 'update @', 'then writes @ as if nothing had changed, and that update is lost'],
  advice:
    'Read and write with no wait in between: take the value out before waiting, or read it again afterwards. Or hold one lock from the read to the write.',

  predict(meeting) {
    if (!meeting.closing.isWrite) return undefined;
    for (const window of meeting.windows) {
      const proposal = window.opening.isRead && spansTurns(window) && propose(meeting, window);
      if (proposal) return proposal;
    }
    return undefined;
  },

  recognise(meeting) {
    const { first, closing, intruder } = meeting;
    if (!closing.isWrite || !intruder.isWrite || intruder.has(Flag.Unchanged)) return undefined;
    const window = meeting.windows.find((each) => {
      const { opening } = each;
      if (!opening.isRead || (intruder.has(Flag.Append) && closing.has(Flag.Removal))) return false;
      const isIndependent = !first.follows(intruder.turn);
      // An update that came before the read could as well have come a little later.
      const canGetIn =
        intruder.position > opening.position
          ? isIndependent || peerWindow(meeting, each) !== undefined
          : isIndependent && spansTurns(each) && !opening.isCheck && intruder.isAt(SiteFlag.Inert | SiteFlag.Derived);
      return canGetIn && storesStaleValue(meeting, each);
    });
    return window && { window, frees: (read) => read.overlaps(closing) && !read.isCheck };
  },
};

export const cases: Cases = {
  harmful: {
    'a sum stored after the wait': `let total = 0;
      async function a() { const seen = total; await io(); total = seen + 1; }
      const b = a;`,
    'a sum against a counter': `let total = 0;
      async function a() { const seen = total; await io(); total = seen + 1; }
      const b = () => { total++; };`,
    'a value carried by a job object': `const state = { total: 0 };
      class Job { load() { this.seen = state.total; } save() { state.total = this.seen + 1; } }
      async function a() { const job = new Job(); job.load(); await io(); job.save(); }
      const b = a;`,
    'a value carried through a reducer': `let state = { total: 0 };
      const reduce = (old, { total }) => ({ ...old, total }), dispatch = (action) => { state = reduce(state, action); };
      async function a() { const { total } = state; await io(); dispatch({ total: total + 1 }); }
      const b = a;`,
    'a value carried by a closure': `let total = 0;
      const saver = (value) => () => { total = value; };
      async function a() { const save = saver(total + 1); await io(); save(); }
      const b = a;`,
    'a default carried by a closure': `let total = 0;
      const saver = (value = total + 1) => () => { total = value; };
      async function a() { await io(); const save = saver(); await io(); save(); }
      const b = () => { total++; };`,
    'a value that a wrapper passes on unnamed': `let total = 0;
      const wrap = (fn) => function () { return fn.apply(this, arguments); }, set = wrap((value) => { total = value; });
      async function a() { const seen = total; await io(); set(seen + 1); }
      const b = a;`,
    'a nested pattern': `const app = { stats: { total: 0 } };
      async function a() { const { stats: { total } } = app; await io(); app.stats.total = total + 1; }
      const b = a;`,
    'a clone merged back': `const state = { total: 0 };
      async function a() { const copy = structuredClone(state); await io(); copy.total++; Object.assign(state, copy); }
      const b = a;`,
    'a buffer replaced after its upload': `let buffer = [1];
      async function a() { await io(JSON.stringify(buffer)); buffer = []; }
      const b = () => { buffer.push(2); };`,
    'a buffer truncated after its upload': `const buffer = [1];
      async function a() { await io(buffer.join()); buffer.length = 0; }
      const b = () => { buffer.push(2); };`,
    'an entry deleted after a slow close': `const open = new Map([['k', { close: io }]]);
      async function a() { await open.get('k').close(); open.delete('k'); }
      const b = () => { open.set('k', { close: io }); };`,
    'a cache filled over a newer value': `const cache = new Map();
      async function a() { if (!cache.has('k')) cache.set('k', await io('old')); }
      const b = () => { cache.set('k', 'new'); };`,
  },
  harmless: {
    'updates that commute': `let total = 0;
      async function a() { log(total); await io(); total += 1; }
      const b = a;`,
    'a value read again after the wait': `let total = 0;
      async function a() { log(total); await io(); const now = total; total = now * 2 + 1; }
      const b = a;`,
    'a field that is read but not replaced': `let state = { url: 'u', total: 0 };
      async function a() { const { url } = state; const got = await io(url); state = { ...state, got, total: state.total + 1 }; }
      const b = a;`,
    'a closure that stores what it was made with': `let status = 'idle';
      const marker = (value) => (previous) => { log(previous); status = value; }, markDone = marker('done');
      async function a() { const before = status; await io(); markDone(before); }
      const b = () => { status = 'paused'; };`,
    'a closure made inside another': `let status = 'idle';
      const marker = (value) => (prefix) => (previous) => { log(prefix, previous); status = value; }, markDone = marker('done');
      async function a() { const before = status; await io(); markDone(before)(before); }
      const b = () => { status = 'paused'; };`,
    'a callback that stores another argument than the one read': `let status = 'idle';
      const setLater = (note, value) => new Promise((done) => { io().then(() => { log(note); status = value; done(); }); });
      async function a() { await setLater('was ' + status, 'done'); }
      const b = () => { status = 'paused'; };`,
    'a version that is compared': `let total = 0, version = 0;
      async function a() { const [seen, known] = [total, version]; await io(); if (version === known) { total = seen + 1; version++; } }
      const b = a;`,
    'a buffer taken before its upload': `let buffer = [1];
      async function a() { const batch = buffer; buffer = []; await io(JSON.stringify(batch)); }
      const b = () => { buffer.push(2); };`,
    'only what was sent is removed': `const buffer = [1];
      async function a() { const count = buffer.length; await io(); buffer.splice(0, count); }
      const b = () => { buffer.push(2); };`,
    'an entry deleted only if it is the same': `const open = new Map([['k', {}]]);
      async function a() { const mine = open.get('k'); await io(); if (open.get('k') === mine) open.delete('k'); }
      const b = () => { open.set('k', {}); };`,
  },
};
