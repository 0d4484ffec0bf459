/** A run of tasks. Each turn is one of its threads, and is named by the position of its first event. */
import type { Op } from '../../vocabulary/events';
import { Run, grown, newColumn } from '../run';
import type { Call } from './calls';

/** What is kept for an access. */
export enum AccessField {
  /** The last write before it that overlaps it. */
  Source,
  /** Where its call called out to the dependency that made it, or 0 if it is the call's own. */
  CallSite,
  /** The value that it read or wrote, and for a write the one that it replaced. */
  Value,
  Replaced,
  /** The last access to the same key, to all of the object, and to any of it; for a write, the last write to any of it. */
  Previous,
  PreviousWhole,
  PreviousOnObject,
  PreviousWrite,
  /** Handles rise as objects are met, and this is the highest so far. */
  NewestObject,
}

/** What is kept for a turn, with its first event. */
export enum TurnField {
  Number,
  /** Where the call that asked for it did so. It shares its place with an access's, so both have levels alike. */
  CallSite = AccessField.CallSite,
  /** The positions of its last event and of its last edge. */
  End,
  LastEdge,
  Request,
  /** A `TurnStart`. */
  Start,
  /** Its place in the tree of `lineage.ts`. */
  Parent,
  Jump,
  Depth,
}

/** What is kept for an edge, which says that its turn follows another. */
export enum EdgeField {
  /** An `Edge`. */
  Kind,
  TurnBefore,
  /** The position of the same turn's edge before it. */
  Previous,
}

type Field = AccessField | TurnField | EdgeField;

/** Every kind of event has its stretch in the last place. */
const STRETCH = 9;
const FIELDS = 10;

export class TaskRun extends Run {
  private fields = newColumn(FIELDS);
  private readonly calls: (Call | undefined)[] = [];

  /** All its fields start as 0. */
  append(op: Op, turn: number, site: number, stretch: number): number {
    const position = this.push(op, turn, this.end + 2 - turn, site);
    const at = (position & this.mask) * FIELDS;
    for (let field = 0; field < STRETCH; field++) this.fields[at + field] = 0;
    this.fields[at + STRETCH] = stretch;
    this.setCall(position, undefined);
    this.setTarget(position, -1, 0, 0);
    if (turn >= this.horizon) this.set(turn, TurnField.End, position);
    return position;
  }

  get(position: number, field: Field): number {
    return this.fields[(position & this.mask) * FIELDS + field];
  }

  set(position: number, field: Field, value: number): void {
    this.fields[(position & this.mask) * FIELDS + field] = value;
  }

  /** Events with one number ran with no wait between them, not even for a microtask. */
  stretchOf(position: number): number {
    return this.fields[(position & this.mask) * FIELDS + STRETCH];
  }

  /** The innermost call in selected code that made an access, or asked for a turn. */
  callOf(position: number): Call | undefined {
    return this.calls[position & this.mask];
  }

  setCall(position: number, call: Call | undefined): void {
    this.calls[position & this.mask] = call;
  }

  protected override grow(size: number): void {
    this.fields = grown(this.fields, size * FIELDS);
    super.grow(size);
  }
}
