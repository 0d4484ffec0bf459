import { Flag } from '../../../vocabulary/events';
import { dependsByBranch } from '../../../vocabulary/sites';
import { isPromise } from '../../../vocabulary/tasks';
import { Access } from '../access';
import { type Window, windowBetween } from '../operations';
import { type Cases, type Harm, type Meeting, isPeerOpening } from './harm';

const MOST_ACCESSES_BACK = 64;

function earlierAccesses({ history, position }: Access): Access[] {
  const accesses: Access[] = [];
  history.forEachEarlier(position, history.run.horizon, (earlier) => {
    return accesses.push(new Access(history, earlier)) < MOST_ACCESSES_BACK;
  });
  return accesses;
}

/** If `found` is a second call's check that finds what the first call put there on finding nothing: the first call's window. */
function windowOfMaker({ first, closing, intruder }: Meeting, found: Access): Window | undefined {
  const published = found.isRead && !found.isWhole ? found.source : undefined;
  if (!published?.fills || published.turn >= closing.turn || published.overlaps(closing)) return undefined;
  // Whoever finds a promise waits for it.
  if (isPromise(published.value)) return undefined;
  const miss = earlierAccesses(published).find(({ site, turn }) => site === found.site && turn === published.turn);
  const checked = miss && first.follows(published.turn) ? windowBetween(miss, closing) : undefined;
  if (!checked || !isPeerOpening(found, checked)) return undefined;
  // The second call must leave the step out because of what it found. A rate limiter lets both through to the same `next()`.
  const { opening, openingSite, closingSite } = checked;
  const isDecided = dependsByBranch(closingSite, openingSite) || first.isDecidedBy(opening);
  if (!isDecided || intruder.levels.some(({ site }) => site === closingSite)) return undefined;
  return published.siteUnder(checked.owner) && windowBetween(published, closing);
}

/** The first call's own caller reads there too, but only once all is built. Had it looked before, it would know to wait. */
function isReadOnlyWhenBuilt({ closing, intruder }: Meeting): boolean {
  const alike = earlierAccesses(intruder).filter(({ site, turn }) => site === intruder.site && turn !== intruder.turn);
  return alike.length > 0 && alike.every(({ position }) => position > closing.position);
}

/** `docs.set(k, d); await load(d)`: a second call finds the entry, does not wait, and reads what has yet to be written. */
export const halfBuilt: Harm = {
  name: 'half-built',
  rank: 60,
  title: 'half built',
  window: 'write-use',
  story: ['sets @, which tells others that all is ready', 'find it, and go on to read @', 'only then writes @'],
  advice: 'Publish it only once it is complete, or publish a promise that every caller waits for.',

  predict(meeting) {
    const { other, closing, intruder } = meeting;
    if (!closing.fills || !intruder.isRead || intruder.has(Flag.Inert)) return undefined;
    if (!intruder.isDereferenced && !isReadOnlyWhenBuilt(meeting)) return undefined;
    for (const found of other.between(intruder.turn, intruder.position - 1)) {
      const window = windowOfMaker(meeting, found);
      if (window) return { window };
    }
    return undefined;
  },
};

export const cases: Cases = {
  harmful: {
    'a document that is listed before it is loaded': `const docs = new Map();
      async function open(name) { if (docs.has(name)) return docs.get(name); const doc = {}; docs.set(name, doc); doc.text = await io('text'); return doc; }
      async function a() { log((await open('k')).text); }
      const b = a;`,
    'a flag that is set before the work': `let isReady = false, config;
      async function init() { if (isReady) return; isReady = true; config = await io({ port: 1 }); }
      const a = init;
      async function b() { await init(); log(config.port); }`,
    'a singleton that is handed out while its hook runs': `let made;
      const once = () => { if (made) return { value: made, isNew: false }; made = { isOpen: false }; return { value: made, isNew: true }; };
      async function make(hook) { const { value, isNew } = once(); if (isNew) await hook(value); return value; }
      const open = async (db) => { await io(); db.isOpen = true; };
      async function a() { log((await make(open)).isOpen); }
      const b = a;`,
  },
  harmless: {
    'a promise that is listed': `const docs = new Map();
      const load = async () => { const doc = {}; doc.text = await io('text'); return doc; };
      function open(name) { if (!docs.has(name)) docs.set(name, load()); return docs.get(name); }
      async function a() { log((await open('k')).text); }
      const b = a;`,
    'a caller that asks whether it is ready': `let doc;
      function open() { if (!doc) { doc = {}; doc.loaded = io().then(() => { doc.text = 'text'; }); } return doc; }
      async function a() { const mine = open(); if (!mine.text) await mine.loaded; log(mine.text.length); }
      const b = a;`,
  },
};
