import { Flag } from '../../../vocabulary/events';
import { SiteFlag } from '../../../vocabulary/sites';
import { Value, objectIn } from '../../../vocabulary/tasks';
import type { Access } from '../access';
import { type Window, isFromParameters, windowBetween } from '../operations';
import { differ, questionOf } from '../questions';
import { type Cases, type Harm, type Meeting, isPeerOpening, spansTurns } from './harm';

const MOST_STEPS_BACK = 64;

/** `if (isDirty) { isDirty = false; … }` takes a signal that any task may have left. */
function isConsumed(check: Access): boolean {
  const next = check.at(check.position + 1);
  return next.isWrite && next.turn === check.turn && next.overlaps(check);
}

/** `this.layout = await read(file)` gives each call an equal copy. One that is then worked with, as a connection is, may not do. */
function isEqualCopy({ first, other, closing }: Meeting, { opening }: Window): boolean {
  if (closing.isDereferenced) return false;
  const [earlier, later] = [questionOf(first.asAt(opening)), questionOf(other)];
  // Two answers to one call, such as the requests that a server's handler gets, are not alike.
  return earlier !== undefined && later !== undefined && earlier.asker !== later.asker && !differ(earlier, later);
}

function readsBackOwnValue(meeting: Meeting, window: Window): boolean {
  const { closing, intruder } = meeting;
  const { opening } = window;
  const isKnown = opening.value !== Value.Unknown && intruder.value !== Value.Unknown;
  if (!spansTurns(window) || opening.position !== closing.source?.position || !isKnown) return false;
  if (opening.commutes || opening.hasSameValue(intruder) || opening.isAt(SiteFlag.Deletes)) return false;
  const isCallersOwn = isFromParameters(window);
  // Tasks often leave a time or a state for one another, and branch on or print whichever is the latest.
  const isLookedAtOnly = (closing.isCheckWithin(window.owner) && !closing.isDereferenced) || closing.has(Flag.Inert);
  if (isPeerOpening(intruder, window))
    return (!isLookedAtOnly || (isCallersOwn && !isConsumed(closing))) && !isEqualCopy(meeting, window);
  // Two handlers that each put their argument in the same variable.
  const isArgumentToo = intruder.isAt(SiteFlag.FromParameter) && !intruder.isEmpty;
  return isCallersOwn && opening.site === window.openingSite && isArgumentToo && !isLookedAtOnly;
}

/** `done = 0; …; if (++done === total)` keeps one call's count where a second call starts it again. */
function windowOfOwnCount({ closing, intruder }: Meeting): Window | undefined {
  let start = closing.source;
  if (!closing.isCheck || !start?.isAt(SiteFlag.Derived) || intruder.isAt(SiteFlag.Derived)) return undefined;
  let isUnderWay = false;
  for (let steps = 0; start?.isAt(SiteFlag.Derived) && steps < MOST_STEPS_BACK; steps++, start = start.source)
    isUnderWay ||= start.turn < closing.turn;
  const window = isUnderWay && start?.site === intruder.site ? windowBetween(start, closing) : undefined;
  // A start that depends on something, as in `if (isNewPeriod) count = 0`, is meant for all calls.
  const isOwn = window && window.openingSite === intruder.site && intruder.site.control.length === 0;
  return isOwn && isPeerOpening(intruder, window) ? window : undefined;
}

/** `current.user = user; await io(); log(current.user)`, where each call ends with `current = {}` and so empties another's record. */
function windowThroughHolder({ first, closing, intruder }: Meeting): Window | undefined {
  const field = closing.at(closing.position + 1);
  const isOfRecord = field.isRead && field.stretch === closing.stretch && field.object === objectIn(closing.value);
  const own = isOfRecord && intruder.has(Flag.Blank) && !field.isWhole ? field.source : undefined;
  if (!own || own.turn === closing.turn || own.isEmpty || !first.follows(own.turn)) return undefined;
  const window = windowBetween(own, closing);
  // The call empties the holder itself once it is done, so the record is meant for it alone.
  const isPeersEnd = intruder.source?.site === intruder.site && intruder.source.position > closing.position;
  return window && isPeersEnd && isFromParameters(window) && !field.isAt(SiteFlag.Matched) ? window : undefined;
}

/** `user = req.user; await io(); log(user)`: a second call has put its own value there by the time the first reads it. */
export const anothersValue: Harm = {
  name: 'anothers-value',
  rank: 50,
  title: "another task's value",
  window: 'write-use',
  story: ['leaves its own value in @', 'put a different value in @', "then reads @, and gets the other task's value"],
  advice: 'Keep the value in a local variable, pass it as an argument, or put it in an object of this task alone.',

  predict(meeting) {
    const { closing, intruder } = meeting;
    if (!closing.isRead || closing.isWhole || !intruder.isWrite) return undefined;
    const count = windowOfOwnCount(meeting);
    if (count || !intruder.lasts) return count && { window: count };
    const held = windowThroughHolder(meeting);
    if (held) return { window: held, frees: (read) => read.overlaps(closing) };
    // `if (current !== mine) return` asks whether it has been overtaken.
    if (closing.levels.some(({ site }) => site.flags & SiteFlag.Matched) && closing.isCheck) return undefined;
    const window = meeting.windows.find((each) => each.opening.isWrite && readsBackOwnValue(meeting, each));
    return window && { window };
  },
};

export const cases: Cases = {
  harmful: {
    'a user kept in a module variable': `let user;
      async function serve(name) { user = name; await io(); log(user); }
      const a = () => serve('a'), b = () => serve('b');`,
    'a variable that was never declared': `async function serve(name) { undeclared = name; await io(); log(typeof missing, undeclared); missing = 1; }
      const a = () => serve('a'), b = () => serve('b');`,
    'an option behind an accessor': `class Parser { #mode; get mode() { return this.#mode; } set mode(mode) { this.#mode = mode; } }
      const parser = new Parser();
      async function parse(isInline) { parser.mode = isInline; await io(); log(parser.mode ? 'inline' : 'block'); }
      const a = () => parse(true), b = () => parse(false);`,
    'a callback left on a shared object': `const strategy = { async run() { await io(); this.done(); } };
      const a = () => new Promise((resolve) => { strategy.done = () => resolve(); strategy.run(); });
      const b = a;`,
    'a header that is returned, and checked by the caller': `let origin;
      const note = (request) => { origin = request.origin; }, reply = () => ({ origin }), steps = [note, io];
      async function serve(name) { for (const step of steps) await step({ origin: name }); return reply(); }
      async function a() { if ((await serve('a')).origin !== 'a') log('wrong'); }
      const b = () => serve('b');`,
    'a count that each call starts again': `let left;
      function copy(done) { left = 0; left++; io().then(() => { left--; if (left === 0) done(); }); }
      const a = () => new Promise(copy), b = a;`,
    'a record that each call replaces as it ends': `let current = {};
      async function serve(name) { current.user = name; await io(); log(current.user); current = {}; }
      const a = () => serve('a'), b = () => serve('b');`,
    'two handlers with one variable': `let user;
      async function a() { await show('a'); }
      async function show(name) { user = name; await io(); log(user); }
      async function edit(name) { user = name; await io(); log(user); }
      const b = () => edit('b');`,
  },
  harmless: {
    'a comparison with its own value': `let current;
      async function serve(name) { current = name; await io(); if (current !== name) return; log(name); }
      const a = () => serve('a'), b = () => serve('b');`,
    'a signal that a timer consumes': `let isDirty = false;
      function note(isBatched) { isDirty = isBatched; if (isBatched) setTimeout(() => { if (isDirty) { isDirty = false; log('flush'); } }, 2); }
      const a = () => note(true), b = () => { note(false); note(null); };`,
    'a copy that every call loads anew': `let layout;
      async function load(name) { layout = await io({ name }); }
      async function a() { await load('main'); await io(); log(layout); }
      const b = a;`,
    'a record that each call keeps hold of': `let current = {};
      async function serve(name) { const mine = current; current = {}; mine.user = name; await io(); log(mine.user); }
      const a = () => serve('a'), b = () => serve('b');`,
    'one constant': `let state;
      async function a() { state = 'busy'; await io(); log(state); }
      const b = a;`,
    'a debouncer': `let latest, timer;
      function save(value) { latest = value; timer ??= setTimeout(() => { timer = null; log(latest); }, 2); }
      const a = () => save('a'), b = () => save('b');`,
  },
};
