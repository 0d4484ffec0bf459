/** This thread's numbers for sites. A file's table is parsed, and a site described to the monitor, at first use. */
import type { SiteRow, SiteTableData } from '../../instrument/hooks';
import { type Place, type Site, UNKNOWN_SITE } from '../../monitor/sites';
import { SafeMap, parseJson } from '../builtins';
import type { Name } from '../tasks/keys';
import { ring } from './recorder';
import type { SharedView } from './views';

interface Unit {
  name: string;
  base: number;
  table: string | SiteTableData;
  source: string | undefined;
}

/** No index is this, so a closed range takes none. */
export const CLOSED = -(2 ** 30);
export const NO_STAMPS = new Uint8Array(0);
const NO_HANDLE = -1;

/** What the recorder keeps for one site, mostly to recognise a repeat without leaving the hook. */
export class Spot {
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
  /** For a site that jumps about: the elements that hold `stamp` are already recorded. */
  stamps: Uint8Array = NO_STAMPS;
  stamp = 1;
  stamped = 0;
  /** An object whose accesses from here need no more records in this turn. */
  skipped: unknown = undefined;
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
  isCached = false;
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
export const UNUSED = new Spot(0, undefined, undefined);
UNUSED.view = UNUSED.skipped = UNUSED;
UNUSED.isAnnounced = true;

export const spots: Spot[] = [UNUSED];
const units: Unit[] = [];
const unitsByName = new SafeMap<string, Unit>();
const madeUp = new SafeMap<string | number, number>();

/** The spots that hold one of the program's objects. */
const cached: Spot[] = [];

export function cache(spot: Spot): Spot {
  if (!spot.isCached) cached[cached.length] = spot;
  spot.isCached = true;
  return spot;
}

export function releaseCachedObjects(): void {
  for (let i = 0; i < cached.length; i++) {
    const spot = cached[i];
    spot.view = spot.skipped = spot.object = spot.frame = spot.shared = undefined;
    spot.stamps = NO_STAMPS;
    spot.handle = NO_HANDLE;
    spot.isCached = false;
  }
  cached.length = 0;
}

export function registerUnit(name: string, count: number, table: string, source: string | undefined): number {
  let unit = unitsByName.get(name);
  if (!unit) {
    unit = { name, base: spots.length, table, source };
    unitsByName.set(name, (units[units.length] = unit));
    for (let i = 0; i < count; i++) spots[spots.length] = UNUSED;
  }
  return unit.base;
}

export function sourceOf(unit: string): { source: string | undefined; file: string } | undefined {
  const found = unitsByName.get(unit);
  return found && { source: found.source, file: tableOf(found).files[0] ?? '' };
}

function tableOf(unit: Unit): SiteTableData {
  if (typeof unit.table === 'string') unit.table = parseJson(unit.table) as SiteTableData;
  return unit.table;
}

export function spotOf(site: number): Spot {
  if (spots[site] !== UNUSED || site === 0) return spots[site];
  let low = 0;
  for (let high = units.length - 1; low < high;) {
    const middle = (low + high + 1) >> 1;
    if (units[middle].base <= site) low = middle;
    else high = middle - 1;
  }
  return (spots[site] = new Spot(site, units[low], tableOf(units[low]).rows[site - units[low].base]));
}

export function siteOf({ id, unit, row }: Spot): Site {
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
  };
}

export function announce(spot: Spot): number {
  if (!spot.isAnnounced) {
    spot.isAnnounced = true;
    ring.note({ note: 'site', id: spot.id, site: siteOf(spot) });
  }
  return spot.id;
}

function makeUp(key: string | number): number {
  const spot = new Spot(spots.length, undefined, undefined);
  spot.isAnnounced = true;
  spots[spot.id] = spot;
  madeUp.set(key, spot.id);
  return spot.id;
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
export function withCaller(spot: Spot, caller: number): number {
  if (caller === 0) return announce(spot);
  if (spot.stackCaller === caller) return spot.stack;
  const key = spot.id * 2 ** 26 + caller;
  let id = madeUp.get(key);
  if (id === undefined) {
    const site = announce(spot);
    ring.note({ note: 'stack', id: (id = makeUp(key)), site, caller });
    spots[id].base = spot.base;
  }
  spot.stackCaller = caller;
  return (spot.stack = id);
}
