/** The bulk and iterating methods of typed arrays, and the accessors of DataView. */
import { apply, defineProperty, getPrototypeOf, min } from '../../platform/builtins';
import { isMuted } from '../../platform/muting';
import { type AnyFunction, patch } from '../../platform/patch';
import type { SharedView } from '../../recorder/sites';
import { type BulkCall, numberOr, patchBulk, relative, siteOfBulk } from './bulk';
import { touchElements } from './elements';
import { byteLengthOf, lengthOf, sharedViewOf, typeNameOf } from './views';

/** Describes a call in elements of its receiver. */
type Elements = (
  call: BulkCall,
  length: number,
  read: (lo: number, hi: number) => void,
  write: (lo: number, hi: number) => void,
) => void;

const readsAll: Elements = (_, length, read) => read(0, length);
const rewritesAll: Elements = (_, length, read, write) => {
  read(0, length);
  write(0, length);
};

const BULK: Record<string, Elements> = {
  at({ args }, length, read) {
    const index = numberOr(args[0], 0);
    read(index < 0 ? length + index : index, (index < 0 ? length + index : index) + 1);
  },
  copyWithin({ args }, length, read, write) {
    const to = relative(args[0], length, 0);
    const from = relative(args[1], length, 0);
    const count = min(relative(args[2], length, length) - from, length - to);
    read(from, from + count);
    write(to, to + count);
  },
  fill: ({ args }, length, _, write) => write(relative(args[1], length, 0), relative(args[2], length, length)),
  slice: ({ args }, length, read) => read(relative(args[0], length, 0), relative(args[1], length, length)),
  indexOf: ({ args, result }, length, read) =>
    read(relative(args[1], length, 0), result === -1 ? length : (result as number) + 1),
  lastIndexOf: ({ args, result }, length, read) =>
    read(result === -1 ? 0 : (result as number), relative(args[1], length, length) + 1),
  set({ args, read }, _, __, write) {
    const source = args[0] as ArrayLike<number>;
    const offset = numberOr(args[1], 0);
    read(source);
    // The length of any other source could be a getter of the program's.
    const count = typeNameOf(source)
      ? lengthOf(source)
      : numberOr(Object.getOwnPropertyDescriptor(Object(source), 'length')?.value, 0);
    write(offset, offset + count);
  },
  join: readsAll,
  toLocaleString: readsAll,
  toReversed: readsAll,
  with: readsAll,
  reverse: rewritesAll,
};

const VISITORS = [
  'every',
  'filter',
  'find',
  'findIndex',
  'findLast',
  'findLastIndex',
  'forEach',
  'map',
  'some',
  'reduce',
  'reduceRight',
];

function patchInElements(prototype: object, name: string, describe: Elements): void {
  patchBulk(prototype, name, (call) => {
    const length = lengthOf(call.self);
    const size = length === 0 ? 1 : byteLengthOf(call.self) / length;
    describe(
      call,
      length,
      (lo, hi) => call.read(call.self, lo * size, hi * size),
      (lo, hi) => call.write(call.self, lo * size, hi * size),
    );
  });
}

/** Has `record` make the calls of a method that are on a shared typed array. */
function patchShared(
  prototype: object,
  name: string,
  record: (view: SharedView, self: unknown, args: unknown[], native: AnyFunction) => unknown,
): void {
  patch(
    prototype,
    name,
    (native) =>
      ({
        method(this: unknown, ...args: unknown[]): unknown {
          const view = !isMuted() ? sharedViewOf(this) : undefined;
          return view?.isTyped ? record(view, this, args, native) : apply(native, this, args);
        },
      }).method,
  );
}

/** Each element is recorded as it is handed over, since the callback may synchronise, or stop early. */
function patchVisitor(prototype: object, name: string): void {
  const indexAt = name.startsWith('reduce') ? 2 : 1;
  patchShared(prototype, name, (view, self, args, native) => {
    const callback = args[0];
    if (typeof callback !== 'function') return apply(native, self, args);
    const site = siteOfBulk(name);
    const length = lengthOf(self);
    const first = name === 'reduce' ? 0 : length - 1;
    if (indexAt === 2 && args.length < 2 && length > 0) touchElements(site, false, view, first, first + 1);
    args[0] = function (this: unknown, ...given: unknown[]): unknown {
      touchElements(site, false, view, given[indexAt] as number, (given[indexAt] as number) + 1);
      return apply(callback, this, given);
    };
    return apply(native, self, args);
  });
}

/** A comparison function is the program's, so what it does must still be recorded. */
function patchSort(prototype: object, name: string, writes: boolean): void {
  patchShared(prototype, name, (view, self, args, native) => {
    const site = siteOfBulk(name);
    touchElements(site, false, view, 0, lengthOf(self));
    const result = apply(native, self, args);
    if (writes) touchElements(site, true, view, 0, lengthOf(self));
    return result;
  });
}

function patchIterator(prototype: object, name: string): void {
  patch(
    prototype,
    name,
    (native) =>
      ({
        method(this: unknown): unknown {
          const iterator = apply(native, this, []) as Iterator<unknown>;
          const view = !isMuted() ? sharedViewOf(this) : undefined;
          if (!view) return iterator;
          const site = siteOfBulk(name);
          const step = iterator.next;
          let index = 0;
          const next = (): IteratorResult<unknown> => {
            const result = apply(step, iterator, []) as IteratorResult<unknown>;
            if (!result.done) touchElements(site, false, view, index, ++index);
            return result;
          };
          defineProperty(iterator, 'next', { value: next, writable: true, configurable: true });
          return iterator;
        },
      }).method,
  );
}

export function patchTypedArrays(realm: typeof globalThis): void {
  const prototype = getPrototypeOf(realm.Int8Array.prototype) as Int8Array;
  const { indexOf } = prototype;
  for (const [name, describe] of Object.entries(BULK)) patchInElements(prototype, name, describe);
  patchInElements(prototype, 'includes', ({ self, args, result }, length, read) => {
    const found = result && typeof args[1] !== 'object' ? (apply(indexOf, self, args) as number) : -1;
    read(relative(args[1], length, 0), found < 0 ? length : found + 1);
  });
  for (const name of VISITORS) patchVisitor(prototype, name);
  patchSort(prototype, 'sort', true);
  patchSort(prototype, 'toSorted', false);
  patchIterator(prototype, 'values');
  patchIterator(prototype, 'entries');
  defineProperty(prototype, Symbol.iterator, { value: prototype.values });

  for (const name of Object.getOwnPropertyNames(realm.DataView.prototype)) {
    const bits = /^[gs]et\D+(\d+)$/.exec(name)?.[1];
    if (!bits) continue;
    patchBulk(realm.DataView.prototype, name, (call) => {
      const offset = numberOr(call.args[0], 0);
      call[name[0] === 'g' ? 'read' : 'write'](call.self, offset, offset + Number(bits) / 8);
    });
  }
  patchBulk(realm.SharedArrayBuffer.prototype, 'slice', ({ self, args, read }) => {
    const length = byteLengthOf(self);
    read(self, relative(args[0], length, 0), relative(args[1], length, length));
  });
}
