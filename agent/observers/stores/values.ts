/** Hashes of the values that go to a store and come back. Equal values get one hash, however a driver spells them. */
import { Value } from '../../../vocabulary/tasks';
import { isArray, isView } from '../../platform/builtins';
import { valueOf } from '../../recorder/keys';

const LONGEST_HASHED = 1 << 14;
const LONGEST_BYTES = 256;
const MOST_IN_LIST = 64;
const LOOPBACK = /^(?:localhost|127\.0\.0\.1|::1|)$/;

export function hashOf(value: unknown): number {
  if (value === null || value === undefined) return Value.Null;
  if (isView(value))
    return Buffer.isBuffer(value) && value.length <= LONGEST_BYTES ? hashOf(value.toString()) : Value.Unknown;
  if (typeof value === 'object' || typeof value === 'function' || typeof value === 'symbol') return Value.Unknown;
  const text = `${value}`;
  if (text === '0' || text === 'false') return Value.False;
  if (text === '1' || text === 'true') return Value.True;
  return text.length > LONGEST_HASHED ? Value.Unknown : valueOf(text);
}

export function hashesOf(value: unknown): number | number[] {
  if (!isArray(value)) return hashOf(value);
  return value.length > MOST_IN_LIST ? Value.Unknown : value.map(hashOf);
}

export function serverAt(host: unknown, port: unknown, database: unknown): number {
  return valueOf(`${LOOPBACK.test(`${host ?? ''}`) ? '' : host} ${port} ${database}`);
}
