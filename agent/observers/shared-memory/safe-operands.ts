/** The operands with which arithmetic can neither throw nor run any of the program's code. */
import { SafeMap, getOwnPropertyDescriptor, getPrototypeOf, isView, uncurry } from '../../platform/builtins';
import { typeNameOf } from './views';

const lookUpGetter = uncurry((Object.prototype as { __lookupGetter__(name: string): unknown }).__lookupGetter__);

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
const prototypes = new SafeMap<unknown, true>();
for (const { prototype } of ARRAYS) prototypes.set(prototype, true);
const functions = new SafeMap<unknown, unknown>();
for (const name of Object.getOwnPropertyNames(Math)) functions.set(name, Math[name as keyof Math]);
const NativeMath = Math;
const lengthGetter = lookUpGetter(new Int8Array(), 'length');

export function isSafeOperand(value: unknown, name?: string): boolean {
  if (name !== undefined)
    return (
      value === NativeMath &&
      functions.has(name) &&
      getOwnPropertyDescriptor(NativeMath, name)?.value === functions.get(name)
    );
  return (
    isView(value) &&
    prototypes.has(getPrototypeOf(value)) &&
    lookUpGetter(value, 'length') === lengthGetter &&
    typeNameOf(value)?.[0] !== 'B'
  );
}
