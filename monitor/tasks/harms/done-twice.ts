import { Flag } from '../../../vocabulary/events';
import { SiteFlag } from '../../../vocabulary/sites';
import type { Window } from '../operations';
import { type Cases, type Harm, type Meeting, isPeerOpening, peerProposal, peerWindow, spansTurns } from './harm';

/** Whether the closing is there because of the check, and is what makes a later check fail. */
function settlesCheck({ first, closing }: Meeting, { opening, openingSite }: Window): boolean {
  // In `if (current !== wanted)` a second call may want something else, and so go its own way.
  const dependsOnCaller = ((opening.site.flags | openingSite.flags) & SiteFlag.Matched) !== 0 && !opening.isEmpty;
  return closing.isWrite && opening.isRead && !dependsOnCaller && first.isDecidedBy(opening);
}

/** `if (!conn) conn = await open()`: a second call passes the same check before the first has made it fail. */
export const doneTwice: Harm = {
  name: 'done-twice',
  rank: 20,
  title: 'done twice',
  window: 'second-opening',
  story: ['checks @, and sets to work', 'pass the same check of @, and set to work too', 'only then changes @'],
  advice:
    'Before waiting, store a promise or a claim that the second call will find; or hold one lock from the check to the write.',

  predict(meeting) {
    const { closing, intruder } = meeting;
    if (!intruder.isRead || closing.has(Flag.Unchanged)) return undefined;
    const window = meeting.windows.find(
      (each) => spansTurns(each) && isPeerOpening(intruder, each) && settlesCheck(meeting, each),
    );
    return window && peerProposal(window, intruder);
  },

  recognise(meeting) {
    const { closing, intruder } = meeting;
    // Both found nothing and both made something, and the first thing made is dropped.
    if (!intruder.fills || closing.isEmpty || closing.commutes || closing.has(Flag.Unchanged)) return undefined;
    // In `promise.then((value) => cache.set(promise, [value]))`, twice, one piece of work ends in both writes.
    if (intruder.turn === closing.turn) return undefined;
    const window = meeting.windows.find(
      (each) =>
        each.opening.position < intruder.position &&
        each.opening.isEmpty &&
        peerWindow(meeting, each) &&
        settlesCheck(meeting, each),
    );
    return window && { window };
  },
};

export const cases: Cases = {
  harmful: {
    'a connection opened on first use': `let conn;
      async function a() { if (!conn) conn = await io({}); }
      const b = a;`,
    'a limit that is counted after the wait': `let used = 0;
      async function a() { if (used >= 1) return; await io(); used++; }
      const b = a;`,
    'a token refreshed through a destructured record': `let auth = { token: 'old', expires: 0 };
      async function a() { const { expires } = auth; if (expires < 1) auth = await io({ token: 'new', expires: 9 }); }
      const b = a;`,
    'a token that is numbered as it is made': `let token, issued = 0;
      const provide = (done) => io().then(() => done('token-' + ++issued));
      function a() { if (!token) return provide((made) => { if (made) token = made; }); }
      const b = a;`,
    'a second call whose turn goes on to wait for the first and clean up': `let conn; const timer = setInterval(() => {}, 1);
      async function open() { if (!conn) conn = await io({}); }
      const a = () => Promise.all([open().then(() => io()), new Promise((go) => setTimeout(go, 80)).then(open)]).then(() => clearInterval(timer));
      const b = () => {};`,
    'a miss in a WeakMap': `const cache = new WeakMap(), key = {};
      async function a() { if (!cache.has(key)) cache.set(key, await io(1)); }
      const b = a;`,
    'a miss seen through Reflect': `const cache = {};
      async function a() { if (!Reflect.has(cache, 'k')) Reflect.set(cache, 'k', await io(1)); }
      const b = a;`,
  },
  harmless: {
    'a promise that the second call shares': `let conn, opening;
      async function a() { if (!conn) conn = await (opening ??= io({})); }
      const b = a;`,
    'a shared promise, asked for on the way to another': `const made = new Map(), pending = new Map();
      function once(key, make) { if (!pending.has(key)) pending.set(key, make().then((value) => { pending.delete(key); made.set(key, value); })); return pending.get(key); }
      async function get(key, make) { if (!made.has(key)) await once(key, make); }
      const a = () => get('a', () => get('base', () => io(1))), b = () => get('b', () => get('base', () => io(1)));`,
    'a forced call that does not share the pending one': `const cache = new Map(), pending = {};
      const read = async () => cache.get('k');
      function get(isForced) { return (pending[isForced] ??= read().then(async (found) => { if (!found || isForced) cache.set('k', await io({})); pending[isForced] = undefined; })); }
      const a = () => get(false), b = () => get(true);`,
    'a check made again after the wait': `let conn;
      async function a() { if (conn) return; const made = await io({}); if (!conn) conn = made; }
      const b = a;`,
    'a check made again under a lock': `let conn, tail = Promise.resolve();
      async function a() { if (!conn) await (tail = tail.then(async () => { if (!conn) conn = await io({}); })); }
      const b = a;`,
    'two that note the outcome of one promise': `const known = new Map();
      function use(promise) { if (!known.get(promise)) promise.then((value) => known.set(promise, [value])); }
      function a() { const promise = io(1); use(promise); use(promise); return promise; }
      const b = () => {};`,
    'a helper that looks an entry up, and answers something else': `const table = new Map([['k', 0]]);
      function prepare(job) { job.seen = table.get('k'); return true; }
      async function a() { if (!prepare({})) return; await io(); table.set('k', table.get('k') + 1); }
      const b = a;`,
    'a slot taken before the wait': `let used = 0;
      async function a() { if (used >= 1) return; used++; await io(); used--; }
      const b = a;`,
  },
};
