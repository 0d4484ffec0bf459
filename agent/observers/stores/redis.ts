/** What a Redis command does. Its keys, and whether it writes, come from the table that ioredis maintains. */
import type * as Table from '@ioredis/commands';
import { CONTENTS, type Effect, ITEM, type Reply, type Touch, isReading } from '../../../vocabulary/stores';
import { isArray, isView } from '../../platform/builtins';
import { noteLimit } from '../../platform/limits';
import { valueOf } from '../../recorder/keys';
import type { Asked } from './calls';
import { hashOf } from './values';

export interface RedisConnection {
  server: number;
  database: string;
  session: number;
}

const MOST_KEYS = 64;
const MOST_LISTED = 16;
const LONGEST_NAME = 200;
/** The first that matches. Any other command reads or adds, as the table says. */
const EFFECTS: [RegExp, Effect][] = [
  [/^(?:eval|evalsha|fcall|getset|getdel|hgetdel|xreadgroup|x(?:auto)?claim)$|nx$|pop|move$/, 'claims'],
  [/^(?:h?exists|sm?ismember|type|p?ttl)$/, 'tests'],
  [/len$|card$|count$/, 'counts'],
  [/^(?:[mhl]?set|p?setex|hmset|[sz]add|json\.set)$/, 'replaces'],
  [/^(?:[hx]?del|unlink|[szl]rem|zremrange\w+|ltrim)$/, 'removes'],
  [/^(?:getex|json\.get)$/, 'reads'],
];
const CHANGES_NO_VALUE = /expire|persist|^(?:touch|publish|spublish|[sp]?(?:un)?subscribe|object|memory)$/;
const CONTROLS = /^(?:multi|exec|discard|watch|unwatch)$/;
/** For commands on some fields or members: where the first stands after the key, and the step to the next. */
const ITEMS: [RegExp, first: number, step: number][] = [
  [/^(?:hm?get|hdel|hexists|sm?ismember|sadd|[sz]rem|zm?score)$/, 0, 1],
  [/^(?:hm?set|hsetnx|hincrby(?:float)?)$/, 0, 2],
  [/^(?:zadd|zincrby)$/, 1, 2],
];
/** A part of a key that is long and has a digit, or is an address, is likely to be a token or a person's. */
const PRIVATE_PART = /[^:/{}]*@[^:/{}]*|(?=[^:/{}]*\d)[^:/{}]{16,}/g;

let table: typeof Table | undefined;
let showsWholeKeys = false;

export function showWholeKeys(): void {
  showsWholeKeys = true;
}

function textOf(argument: unknown): string {
  return typeof argument === 'object' && !isView(argument) ? '' : `${argument}`;
}

function nameFor(key: string): string {
  return showsWholeKeys ? key.slice(0, LONGEST_NAME) : key.slice(0, LONGEST_NAME).replace(PRIVATE_PART, '*');
}

function effectOf(name: string, args: readonly unknown[]): Effect {
  const options = name === 'set' ? args.slice(2) : name === 'zadd' ? args.slice(1, 3) : [];
  if (options.some((option) => /^(?:nx|get|ifeq|gt|lt)$/i.test(textOf(option)))) return 'claims';
  const listed = EFFECTS.find(([pattern]) => pattern.test(name))?.[1];
  return listed ?? (table!.hasFlag(name, 'write') ? 'adds' : 'reads');
}

function touchesOf({ server, database }: RedisConnection, name: string, args: readonly unknown[]): Touch[] {
  table ??= require(`${__dirname}/redis-commands.js`) as typeof Table;
  const isKnown = table.exists(name);
  if (!isKnown && !/^json\.[gs]et$/.test(name)) {
    noteLimit(
      `The Redis command ${name.toUpperCase().slice(0, 40)} is not known, so what it read and wrote was not checked.`,
    );
    return [];
  }
  const effect = effectOf(name, args);
  const [, first, step] = ITEMS.find(([pattern]) => pattern.test(name)) ?? [];
  const parts = step ? args.slice(1 + first!, MOST_KEYS).filter((_, i) => i % step === 0) : undefined;
  const indices = isKnown ? table.getKeyIndexes(name, args as string[]).slice(0, MOST_KEYS) : [0];
  return indices.map((index) => ({
    effect,
    place: valueOf(`${server} ${database} ${textOf(args[index])}`),
    name: nameFor(textOf(args[index])),
    items: parts?.map(hashOf),
    fields: name[0] === 'h' && !isReading(effect) ? parts?.map((field) => nameFor(textOf(field))) : undefined,
    value: /^m?set$/.test(name) ? hashOf(args[index + 1]) : undefined,
    tells: effect !== 'replaces' || name.endsWith('add'),
  }));
}

export function command(connection: RedisConnection, given: unknown, args: readonly unknown[]): Asked | undefined {
  const name = textOf(given).toLowerCase();
  if (name === 'select') connection.database = textOf(args[0]);
  const isControl = CONTROLS.test(name);
  const touches = isControl || CHANGES_NO_VALUE.test(name) ? [] : touchesOf(connection, name, args);
  const verb = name.toUpperCase();
  return isControl || touches.length > 0
    ? { request: { store: 'redis', session: connection.session, verb, touches }, verb }
    : undefined;
}

export function replyOf(result: unknown): Reply {
  if (result === null || result === 0) return { count: 0 };
  if (!isArray(result)) return { count: 1, names: [CONTENTS], rows: [[hashOf(result)]] };
  const items = result.filter((item) => item !== null);
  return { count: items.length, names: [ITEM], rows: items.slice(0, MOST_LISTED).map((item) => [hashOf(item)]) };
}
