/** The operands with which arithmetic can neither throw nor run any of the program's code. */
import { SafeMap, getPrototypeOf, hasOwn, isView } from '../../platform/builtins';
import { typeNameOf } from './views';

const ARRAYS = [
  Int8Array,
  Uint8Array,
  Uint8ClampedArray,
  Int16Array,
  Uint16Array,
  Int32Array,
  Uint32Array,
  Float32Array,
  Float64Array,
  Buffer,
];
const known = new SafeMap<unknown, boolean>();
for (const { prototype } of ARRAYS) known.set(prototype, true);
for (const name of Object.getOwnPropertyNames(Math)) known.set(Math[name as keyof Math], true);

export function isInert(value: unknown): boolean {
  if (typeof value === 'function') return known.has(value);
  return (
    isView(value) && known.has(getPrototypeOf(value)) && !hasOwn(value, 'length') && typeNameOf(value)?.[0] !== 'B'
  );
}
