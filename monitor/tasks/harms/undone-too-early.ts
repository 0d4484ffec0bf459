import { Flag } from '../../../vocabulary/events';
import { SiteFlag } from '../../../vocabulary/sites';
import { Value } from '../../../vocabulary/tasks';
import type { Access } from '../access';
import { type Level, isVisibleFrom } from '../calls';
import { concernsOwner } from '../operations';
import { isFirstSetUp } from '../writes';
import type { Cases, Harm, Meeting } from './harm';

function removes(write: Access): boolean {
  return write.wipes || (write.isWrite && write.has(Flag.Removal));
}

/** Whether the intruder takes down what the closing set up, or looks for it in order to. */
function undoes({ other, closing, intruder }: Meeting): boolean {
  const isShuttingDown = ({ site }: Level): boolean =>
    (site.flags & SiteFlag.Teardown) !== 0 && concernsOwner(intruder, site);
  if (!intruder.levels.some(isShuttingDown)) return false;
  if (intruder.isWrite) return !intruder.isWhole && intruder.wipes;
  if (intruder.isAt(SiteFlag.Released) && !intruder.isDereferenced) return true;
  if (!intruder.isCheck && !intruder.isWhole) return false;
  return (
    intruder.isAt(SiteFlag.Released) ||
    other
      .between(intruder.position, closing.history.endOf(intruder.turn))
      .some((write) => removes(write) && write.source?.turn === closing.turn && isFirstSetUp(write.source))
  );
}

/** `sub = await open()` against `close() { sub?.stop() }`: the close finds nothing, and what is opened after it stays open. */
export const undoneTooEarly: Harm = {
  name: 'undone-too-early',
  rank: 80,
  title: 'undone too early',
  window: 'update',
  story: ['', 'shut down, and find nothing in @ to undo', 'then sets up @, which nothing will undo'],
  advice:
    'Have the shutdown leave a mark, and check it after the wait; or have the shutdown wait for the work that is under way.',

  predict(meeting) {
    const { first, closing, intruder } = meeting;
    if (!isFirstSetUp(closing) || !closing.isAt(SiteFlag.Selected)) return undefined;
    // `destroy() { this.isDestroying = true }` leaves the mark of a shutdown, and sets nothing up.
    if (closing.isAt(SiteFlag.Teardown) && closing.value === Value.True) return undefined;
    // Nothing outside can make `setImmediate(init)` slow enough for a shutdown to come first.
    if (!first.waiter || closing.history.isImmediate(closing.turn) || !undoes(meeting)) return undefined;
    // However else the shutdown goes on finding nothing there, it does not undo it.
    const frees = (read: Access): boolean => {
      if (read.stretch === intruder.stretch && read.isAt(SiteFlag.Selected) && !isVisibleFrom(read.site, closing.site))
        return true;
      let isSetUpOnly = read.turn !== closing.turn && !read.isAt(SiteFlag.Judged);
      closing.history.forEachSource(read.position, closing.turn, (write) => {
        return (isSetUpOnly &&= isFirstSetUp(read.at(write)));
      });
      return isSetUpOnly;
    };
    return { frees, canBeMadeGood: true };
  },
};

export const cases: Cases = {
  harmful: {
    'a subscription that is still opening': `let feed;
      async function a() { feed = await io({ stop() {} }); }
      const b = function close() { feed?.stop(); };`,
    'a member that joins after its connection has left': `const members = new Set(), peer = {};
      async function a() { await io(); members.add(peer); }
      const b = function onDisconnect() { members.delete(peer); };`,
  },
  harmless: {
    'a mark that is checked after the wait': `let feed, isClosed = false;
      async function a() { feed = await io({ stop() {} }); if (isClosed) feed.stop(); }
      const b = function close() { isClosed = true; feed?.stop(); };`,
    'a shutdown that waits': `let feed, opening;
      const a = () => (opening = io({ stop() {} }).then((made) => { feed = made; }));
      const b = async function close() { await opening; feed?.stop(); };`,
    'a set-up that is only put off to an immediate': `let feed;
      const a = () => setImmediate(() => { feed = { stop() {} }; });
      const b = function close() { feed?.stop(); };`,
    'a method that the shutdown replaces': `const members = new Set(), peer = { enter() { members.add(peer); } };
      async function a() { await io(); peer.enter(); }
      const b = function onDisconnect() { members.delete(peer); peer.enter = () => {}; };`,
    'the mark of another shutdown': `let isDestroying = false; const socket = { close() {} };
      const a = async function destroy() { await io(); isDestroying = true; };
      const b = function onExit() { if (!isDestroying) socket.close(); };`,
    'a consumer that will come again': `const jobs = [];
      async function a() { jobs.push(await io(1)); }
      const b = function poll() { if (jobs.length > 0) log(jobs.shift()); };`,
  },
};
