import { Flag } from '../../../vocabulary/events';
import { SiteFlag } from '../../../vocabulary/sites';
import { isNullish } from '../../../vocabulary/tasks';
import { type Cases, type Harm, type Meeting, spansTurns } from './harm';

/** Whether the closing would find nothing once the intruder has run. */
function takesItAway({ closing, intruder }: Meeting): boolean {
  if (!intruder.isWrite || closing.isWhole || isNullish(closing.value) || !intruder.lasts) return false;
  // What the closing's own turn has just put there is there in any order.
  if (closing.source?.turn === closing.turn) return false;
  return intruder.isWhole ? intruder.wipes : isNullish(intruder.value);
}

/** `if (sock) { await io(); sock.write(x) }`: another task takes the value away, and the first uses it unchecked. */
export const goneWhenUsed: Harm = {
  name: 'gone-when-used',
  rank: 40,
  title: 'gone when used',
  window: 'check-use',
  story: ['finds @ in place', 'take @ away', 'then uses @ with no check, and it is gone'],
  advice: 'Check again after the wait, or keep the value in a local variable from before it.',

  predict(meeting) {
    const { first, closing } = meeting;
    if (!closing.isRead || closing.has(Flag.Removal) || !takesItAway(meeting)) return undefined;
    const throws = closing.isDereferenced;
    if (!throws && (closing.isCheck || closing.has(Flag.Inert))) return undefined;
    const earlier = meeting.windows.filter(spansTurns);
    const checked = earlier.find(({ opening }) => opening.isRead && first.isDecidedBy(opening));
    // With no check to go by, only a use that throws is sure to be wrong.
    const window = checked ?? (throws ? earlier[0] : undefined);
    if (!window && !(throws && first.waiter && closing.isAt(SiteFlag.Selected))) return undefined;
    // `this.socket.readyState === OPEN` is no check that there is a socket.
    return { window, frees: (read) => read.turn === closing.turn && read.overlaps(closing) && read.isDereferenced };
  },
};

export const cases: Cases = {
  harmful: {
    'a socket that was checked before the wait': `let socket = { write() {} };
      async function a() { if (!socket) return; await io(); socket.write(); }
      const b = () => { socket = null; };`,
    'a field that was never checked': `class Link { #socket = { write() {} }; async send() { await io(); this.#socket.write(); } drop() { this.#socket = null; } }
      const link = new Link(), a = () => link.send(), b = () => link.drop();`,
    'an entry of a map that is cleared': `const rooms = new Map([['k', { size: 1 }]]);
      async function a() { if (!rooms.has('k')) return; await io(); log(rooms.get('k').size); }
      const b = () => { rooms.clear(); };`,
  },
  harmless: {
    'an optional call': `let socket = { write() {} };
      async function a() { if (!socket) return; await io(); socket?.write(); }
      const b = () => { socket = null; };`,
    'a flag that is checked after the wait': `let socket = { write() {} }, isClosed = false;
      async function a() { await io(); if (!isClosed) socket.write(); }
      const b = () => { isClosed = true; socket = null; };`,
    'a value that is only replaced': `let socket = { write() {} };
      async function a() { if (!socket) return; await io(); socket.write(); }
      const b = () => { socket = null; socket = { write() {} }; };`,
    'a timer that is cleared': `let socket = { write() {} }, timer;
      const a = () => { timer = setTimeout(() => { timer = null; socket.write(); }, 2); };
      const b = () => { socket = null; if (timer) clearTimeout(timer); };`,
  },
};
