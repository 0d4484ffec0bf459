/** Stage 1: from what a call asked to the accesses that it makes. */
import {
  CONTENTS,
  type Command,
  ITEM,
  type Query,
  REMEMBERED_STATEMENTS,
  type Touch,
  isReading,
  verbOf,
} from '../../vocabulary/stores';
import { Value } from '../../vocabulary/tasks';
import type { Budget } from '../budget';
import { NO_PINS, type Pins, type StoreAccess, type StoreCall } from './access';
import type { Part } from './sql/parts';
import { Schema } from './sql/schema';
import { SqlSession } from './sql/session';
import { type ParseSql, type Step, shown, stepsOf } from './sql/statement';
import { type Slot, plainName } from './sql/tree';

const MOST_SESSIONS = 10_000;
const NO_COLUMNS: readonly string[] = [];

function itself(output: string): string[] {
  return [output];
}

function columnsBehindOf({ outputs, hasStar }: Part): StoreAccess['columnsBehind'] {
  return (output) => outputs.get(output) ?? (hasStar ? [output] : []);
}

function entryOf<Entry>(table: Map<number, Entry>, key: number, make: () => Entry): Entry {
  if (!table.has(key) && table.set(key, make()).size > MOST_SESSIONS) table.delete(table.keys().next().value!);
  return table.get(key)!;
}

/** It has the fields of `accessOfPart`, in the same order: the engine is far quicker on objects of one shape. */
function accessOfTouch(call: StoreCall, { effect, place, name, items, fields, value, tells }: Touch): StoreAccess {
  return {
    found: NO_PINS,
    isFoundWhole: false,
    call,
    effect,
    place: `${call.store} ${place}`,
    name,
    where: items && !items.includes(Value.Unknown) ? new Map().set(ITEM, items) : NO_PINS,
    sets: isReading(effect) || effect === 'removes' ? NO_PINS : new Map().set(CONTENTS, value ? [value] : []),
    tested: NO_COLUMNS,
    builtOn: effect === 'adds' ? [CONTENTS] : NO_COLUMNS,
    columns: undefined,
    columnsBehind: itself,
    isResult: true,
    isSorted: undefined,
    locks: undefined,
    isUpsert: undefined,
    tells,
    table: undefined,
    openings: [],
    fields: fields?.map(plainName),
    carrier: undefined,
  };
}

function valuesOf(slots: readonly Slot[], { values }: Query): number[] {
  const all = ([] as number[]).concat(
    ...slots.map((slot) => (typeof slot === 'number' ? (values[slot] ?? Value.Unknown) : slot.constant)),
  );
  return all.includes(Value.Unknown) ? [] : all;
}

/** Fills in what a reply has shown of the rows. */
export function noteFound(access: StoreAccess): void {
  const { names = [], rows = [], count } = access.call.reply!;
  if (!access.isResult || access.effect !== 'reads' || rows.length === 0) return;
  const found = names.flatMap((name, i): [string, number[]][] => {
    const [columns, values] = [access.columnsBehind(plainName(name)), rows.map((row) => row[i])];
    return columns.length === 1 && !values.includes(Value.Unknown) ? [[columns[0], values]] : [];
  });
  access.found = new Map(found);
  access.isFoundWhole = rows.length === count;
}

export class Requests {
  private readonly schema = new Schema();
  private readonly statements = new Map<
    number,
    { text: string; shown: string; steps: Partial<Record<string, Step[]>> }
  >();
  private readonly sessions = new Map<number, SqlSession>();
  private readonly watches = new Map<number, { since: number | undefined; isInMulti: boolean }>();

  constructor(
    private readonly budget: Budget,
    private readonly parse: ParseSql,
  ) {}

  addStatement(id: number, text: string): void {
    this.statements.set(id, { text, shown: shown(text), steps: {} }).delete(id - REMEMBERED_STATEMENTS);
  }

  read(call: StoreCall, request: Command | Query): void {
    call.store = request.store;
    if ('touches' in request) this.readCommand(call, request);
    else this.readQuery(call, request);
  }

  private readCommand(call: StoreCall, { store, session, verb, touches }: Command): void {
    call.verb = verb;
    call.text = [verb, ...touches.slice(0, 2).map(({ name }) => name)].join(' ');
    call.accesses = touches.map((touch) => accessOfTouch(call, touch));
    if (store !== 'redis') return;
    const watch = entryOf(this.watches, session, () => ({ since: undefined, isInMulti: false }));
    if (watch.isInMulti) call.watch = watch.since;
    if (verb === 'WATCH') watch.since ??= call.position;
    else if (verb === 'MULTI') watch.isInMulti = true;
    else if (/^(?:EXEC|DISCARD|UNWATCH)$/.test(verb)) this.watches.delete(session);
  }

  private readQuery(call: StoreCall, query: Query): void {
    const statement = this.statements.get(query.statement);
    if (!statement) return;
    const session = entryOf(this.sessions, query.session, () => new SqlSession());
    call.verb = verbOf(statement.text);
    call.text = statement.shown;
    if (session.transaction) session.transaction.lastTurn = call.turn;
    for (const step of (statement.steps[query.store] ??= stepsOf(query.store, statement.text, this.parse))) {
      if (step.kind === 'data') {
        call.transaction = session.enter(query, call.turn);
        call.accesses.push(...step.parts.map((part) => this.accessOfPart(call, part, query)));
      } else if (step.kind === 'control') {
        if (!session.control(query, step.text, query.values[step.firstValue], call.position, call.turn)) continue;
        call.transaction = session.transaction;
        call.accesses.push(accessOfTouch(call, { effect: 'claims', place: query.server, name: 'the database' }));
      } else if (step.kind === 'schema') this.schema.learn(query.server, step.tree);
      else this.distrust(query, step);
    }
  }

  private distrust({ server }: Query, { kind, text }: Step & { text: string }): void {
    const words = new Set(text.toLowerCase().split(/[^\p{L}\p{N}_$]+/u));
    if (/^(?:create|alter)\b/i.test(text)) this.schema.forget(server, (name) => words.has(name));
    if (kind === 'unread')
      this.budget.note(`sql ${text}`, () => [
        `The statement "${shown(text)}" is not understood, so what it reads, writes and locks was not checked`,
        'Leave its store out of "stores" to silence this.',
      ]);
  }

  private accessOfPart(call: StoreCall, part: Part, query: Query): StoreAccess {
    const { effect, outputs, hasStar, key } = part;
    const table = this.schema.of(query.server, part.table);
    const pins = (all: Part['where']): Pins =>
      all.length === 0
        ? NO_PINS
        : new Map(all.map(([column, slots]) => [table?.columns[Number(column)] ?? column, valuesOf(slots, query)]));
    const lock = key && valuesOf(key, query);
    return {
      found: NO_PINS,
      isFoundWhole: false,
      call,
      effect,
      place: `${query.store} ${query.server} ${part.table.toLowerCase()}`,
      name: part.table,
      where: lock?.length
        ? new Map([[ITEM, [lock.reduce((hash, value) => Math.imul(hash, 31) + value)]]])
        : pins(part.where),
      sets: pins(part.sets),
      tested: part.tested,
      builtOn: part.builtOn,
      columns: hasStar ? undefined : ([] as string[]).concat(...outputs.values()),
      columnsBehind: columnsBehindOf(part),
      isResult: part.isResult,
      isSorted: part.isSorted,
      locks: part.locks,
      isUpsert: part.isUpsert,
      tells: effect === 'adds' || effect === 'removes' || part.isUpsert,
      table,
      openings: [],
      fields: undefined,
      carrier: undefined,
    };
  }
}
