/** This thread's numbers for sites. A file's table is parsed, and a site described to the monitor, at first use. */
import type { SiteRow, SiteTableData } from '../../instrument/hooks';
import { type Place, type Site, UNKNOWN_SITE } from '../../vocabulary/sites';
import { SafeMap, parseJson } from '../platform/builtins';
import { ring } from '../transport/ring';
import type { Name } from './keys';

/** Which shared buffer, and which part of it, a typed array or a DataView looks at. */
export interface SharedView {
  /** The buffer's number times 4, plus `shift`. */
  word: number;
  /** The base-2 logarithm of the element size. */
  shift: number;
  byteOffset: number;
  /** Spreads the cells of different buffers over the stripes. */
  seed: number;
  isTyped: boolean;
  /** Node's module loader has shared memory of its own. Known from the first `Atomics` call on. */
  isNodes: boolean | undefined;
}

/** A table of sites as JSON, or a function that gives it. */
type Table = string | (() => string);

interface Offer {
  table: Table;
  source: string;
}

interface Unit {
  name: string;
  base: number;
  table: Table | SiteTableData;
  source: string | undefined;
}

/** No index is this, so a closed range takes none. */
export const CLOSED = -(2 ** 30);
export const NO_BITS = new Int32Array(0);
const NO_HANDLE = -1;
const MOST_SITES = 2 ** 26;

/** What the recorder keeps for one site, mostly to recognise a repeat without leaving the hook. */
export class SiteState {
  /** The shared view that it last touched, and the range of its open record, which ends at `words[endAt]`. */
  view: unknown = undefined;
  lo = CLOSED;
  hi = CLOSED;
  endAt = 0;
  length = 0;
  viewWord = 0;
  byteOffset = 0;
  /** For a call to `Atomics`: what `view` looks at. */
  shared: SharedView | undefined = undefined;
  isOpen = false;
  /** How many short ranges it has left since the thread last synchronised. */
  jumps = 0;
  /** For a site that jumps about: a bit for each element that is already recorded, and how many those are. */
  touched: Int32Array = NO_BITS;
  touchedCount = 0;
  /** An object whose accesses from here need no more records in this turn. */
  skipped: unknown = undefined;
  /** For a call: the last receiver whose method only shares its name with a built-in one. */
  plainReceiver: unknown = undefined;
  plainHandle = NO_HANDLE;
  /** The heap object that it last touched in this turn, under which call, and how often. */
  object: unknown = undefined;
  handle = NO_HANDLE;
  frame: unknown = undefined;
  lastKey = 0;
  repeats = 0;
  keys = 0;
  name: Name | undefined = undefined;
  /** How often it has read a name that nothing is known to assign. */
  idleReads = 0;
  /** In a turn that is too busy: how many more records it has made, and whether it has stopped. */
  recordsPastAllowance = 0;
  isSilent = false;
  isPinned = false;
  isAnnounced = false;
  /** The last stack made from it, and that stack's caller. */
  stack = 0;
  stackCaller = -1;
  /** The site itself, if this stands for one chain of calls to it. */
  base: number;
  readonly isWrite: boolean;
  readonly flags: number;
  readonly key: string;

  constructor(
    readonly id: number,
    readonly unit: Unit | undefined,
    readonly row: SiteRow | undefined,
  ) {
    this.base = id;
    this.isWrite = row?.[0] === 'write';
    this.flags = row?.[1] ?? 0;
    this.key = row?.[6] ?? '';
  }
}

/** Stands for every site that has not been used yet. It matches no object. */
export const UNUSED = new SiteState(0, undefined, undefined);
UNUSED.view = UNUSED.skipped = UNUSED;
UNUSED.isAnnounced = true;

export const siteStates: SiteState[] = [UNUSED];
const units: Unit[] = [];
const unitsByName = new SafeMap<string, Unit>();
const offers = new SafeMap<string, Offer>();
const madeUp = new SafeMap<string | number, number>();

/** The sites that hold one of the program's objects, which they let go at the end of the turn. */
const pinned: SiteState[] = [];

export function pin(state: SiteState): SiteState {
  if (!state.isPinned) pinned[pinned.length] = state;
  state.isPinned = true;
  return state;
}

export function releasePinnedObjects(): void {
  for (let i = 0; i < pinned.length; i++) {
    const state = pinned[i];
    state.view = state.skipped = state.plainReceiver = state.object = state.frame = state.shared = undefined;
    state.touched = NO_BITS;
    state.handle = state.plainHandle = NO_HANDLE;
    state.recordsPastAllowance = 0;
    state.isPinned = state.isSilent = false;
  }
  pinned.length = 0;
}

/** Hands over what the loader has left out of a file's code, which is about to run. */
export function offerUnit(name: string, table: Table, source: string): void {
  offers.set(name, { table, source });
}

export function offerFor(name: string): Offer {
  return offers.get(name)!;
}

export function registerUnit(name: string, count: number, table: Table, source: string | undefined): number {
  let unit = unitsByName.get(name);
  if (!unit) {
    unit = { name, base: siteStates.length, table, source };
    unitsByName.set(name, (units[units.length] = unit));
    for (let i = 0; i < count; i++) siteStates[siteStates.length] = UNUSED;
  }
  return unit.base;
}

export function sourceOf(unit: string): { source: string | undefined; file: string } | undefined {
  const found = unitsByName.get(unit);
  return found && { source: found.source, file: tableOf(found).files[0] ?? '' };
}

function tableOf(unit: Unit): SiteTableData {
  if (typeof unit.table === 'function') unit.table = unit.table();
  if (typeof unit.table === 'string') unit.table = parseJson(unit.table) as SiteTableData;
  return unit.table;
}

export function stateOf(site: number): SiteState {
  if (siteStates[site] !== UNUSED || site === 0) return siteStates[site];
  let low = 0;
  for (let high = units.length - 1; low < high;) {
    const middle = (low + high + 1) >> 1;
    if (units[middle].base <= site) low = middle;
    else high = middle - 1;
  }
  return (siteStates[site] = new SiteState(site, units[low], tableOf(units[low]).rows[site - units[low].base]));
}

export function siteOf({ id, unit, row }: SiteState): Site {
  if (!unit || !row) return UNKNOWN_SITE;
  return {
    kind: row[0],
    flags: row[1],
    line: row[2],
    column: row[3],
    text: row[4],
    name: row[5],
    occurrence: row[7],
    file: tableOf(unit).files[row[8]],
    unit: unit.name,
    index: id - unit.base,
    value: row[9] ?? [],
    control: row[10] ?? [],
    label: row[11] ?? undefined,
    traits: row[12],
  };
}

export function announce(state: SiteState): number {
  if (!state.isAnnounced) {
    state.isAnnounced = true;
    ring.note({ note: 'site', id: state.id, site: siteOf(state) });
  }
  return state.id;
}

function makeUp(key: string | number): number {
  const state = new SiteState(siteStates.length, undefined, undefined);
  state.isAnnounced = true;
  siteStates[state.id] = state;
  madeUp.set(key, state.id);
  return state.id;
}

/** A number for a place that no table describes. */
export function siteAt(place: Place): number {
  const unit = `${place.file}:${place.line}:${place.column}`;
  if (madeUp.has(unit)) return madeUp.get(unit)!;
  const id = makeUp(unit);
  ring.note({ note: 'site', id, site: { ...UNKNOWN_SITE, ...place, unit } });
  return id;
}

/** A number for a site as reached from one chain of callers. */
export function withCaller(state: SiteState, caller: number): number {
  if (caller === 0) return announce(state);
  if (state.stackCaller === caller) return state.stack;
  const key = state.id * MOST_SITES + caller;
  let id = madeUp.get(key);
  if (id === undefined) {
    const site = announce(state);
    ring.note({ note: 'stack', id: (id = makeUp(key)), site, caller });
    siteStates[id].base = state.base;
  }
  state.stackCaller = caller;
  return (state.stack = id);
}
