/** Stage 3: the latest writes and locks of each table, key and folder. */
import type { Pins, StoreAccess } from './access';
import { Overlap, overlapOf } from './rows';

const MOST_RECENT = 64;
const MOST_ENTRIES = 1 << 13;
const MOST_VALUES = 4;

function keep<Value>(table: Map<string, Value>, key: string, value: Value): void {
  // Dropping the older half at once is far quicker than dropping one each time.
  if (table.size >= MOST_ENTRIES) for (const old of [...table.keys()].slice(0, MOST_ENTRIES / 2)) table.delete(old);
  table.set(key, value);
}

function rowKeys(place: string, pins: Pins): string[] {
  const keys: string[] = [];
  for (const [column, values] of pins)
    if (values.length === 1 && keys.length < MOST_VALUES) keys.push(`${place} ${column} ${values[0]}`);
  return keys;
}

export class Places {
  private readonly recent = new Map<string, StoreAccess[]>();
  /** The last write of each row, which a busy table would otherwise push out. */
  private readonly byRow = new Map<string, StoreAccess>();

  add(access: StoreAccess): void {
    const { place, effect, sets, where } = access;
    if (!this.recent.has(place)) keep(this.recent, place, []);
    const recent = this.recent.get(place)!;
    if (recent.push(access) > MOST_RECENT) recent.shift();
    for (const key of rowKeys(place, effect === 'inserts' ? sets : where)) keep(this.byRow, key, access);
  }

  /** Those of other calls, from `floor` on, that may be about the same rows. The newest comes first. */
  rivalsOf(access: StoreAccess, floor: number): StoreAccess[] {
    const recent = this.recent.get(access.place);
    if (!recent) return [];
    const older =
      recent.length < MOST_RECENT
        ? []
        : rowKeys(access.place, access.where).flatMap((key) => this.byRow.get(key) ?? []);
    const isRival = (other: StoreAccess): boolean =>
      other.call !== access.call && other.call.turn >= floor && overlapOf(access, other) !== Overlap.None;
    const pushedOut = older.filter(
      (other, i) => other.call.position < recent[0].call.position && older.indexOf(other) === i,
    );
    return pushedOut.concat(recent).filter(isRival).reverse();
  }

  clear(): void {
    this.recent.clear();
    this.byRow.clear();
  }
}
