/** Buffer's methods and Node's decoders, which touch memory from inside Node, where nothing is instrumented. */
import { StringDecoder } from 'node:string_decoder';
import { isArray, isView, max, min } from '../../platform/builtins';
import { type BulkCall, numberOr, patchBulk, relative } from './bulk';
import { byteLengthOf, sharedSourceOf, sharedViewOf } from './views';

type Describe = (call: BulkCall, length: number) => void;

const readsSelf: Describe = ({ self, read }) => read(self);
const decodes: Describe = ({ self, args, read }, length) => read(self, numberOr(args[1], 0), numberOr(args[2], length));
const readsFirst: Describe = ({ args, read }) => read(args[0]);
const readsBoth: Describe = ({ self, args, read }) => {
  read(self);
  read(args[0]);
};
const rewritesSelf: Describe = ({ self, read, write }) => {
  read(self);
  write(self);
};
const { byteLength } = Buffer;
const { indexOf } = Buffer.prototype;

/** An offset, unless the argument is the encoding that may stand in its place. */
function offsetOr(value: unknown, missing: number): number {
  return typeof value === 'string' ? missing : numberOr(value, missing);
}

function needleLength([needle, offset, encoding]: unknown[]): number {
  if (typeof needle === 'string')
    return byteLength(needle, (typeof offset === 'string' ? offset : encoding) as BufferEncoding);
  return isView(needle) ? byteLengthOf(needle) : 1;
}

function search({ self, args, read }: BulkCall, length: number, found: number): void {
  read(args[0]);
  read(self, relative(offsetOr(args[1], 0), length, 0), found < 0 ? length : found + needleLength(args));
}

const METHODS: Record<string, Describe> = {
  toString: decodes,
  toLocaleString: decodes,
  write: ({ self, args, result, write }) =>
    write(self, offsetOr(args[1], 0), offsetOr(args[1], 0) + (result as number)),
  fill({ self, args, read, write }, length) {
    read(args[0]);
    write(self, offsetOr(args[1], 0), typeof args[1] === 'string' ? length : offsetOr(args[2], length));
  },
  copy({ self, args, result, read, write }) {
    read(self, numberOr(args[2], 0), numberOr(args[2], 0) + (result as number));
    write(args[0], numberOr(args[1], 0), numberOr(args[1], 0) + (result as number));
  },
  compare({ self, args, read }) {
    read(args[0], numberOr(args[1], 0), numberOr(args[2], Infinity));
    read(self, numberOr(args[3], 0), numberOr(args[4], Infinity));
  },
  indexOf: (call, length) => search(call, length, call.result as number),
  includes: (call, length) =>
    search(
      call,
      length,
      call.result && typeof call.args[1] !== 'object' ? Reflect.apply(indexOf, call.self, call.args) : -1,
    ),
  lastIndexOf({ self, args, result, read }, length) {
    read(args[0]);
    read(
      self,
      max(0, result as number),
      min(length, relative(offsetOr(args[1], length), length, length) + needleLength(args)),
    );
  },
  equals: readsBoth,
  toJSON: readsSelf,
  swap16: rewritesSelf,
  swap32: rewritesSelf,
  swap64: rewritesSelf,
};

/** readUInt16LE and the like, and the slicing and writing methods of each encoding. */
function accessor(name: string): Describe | undefined {
  if (/^\w+Slice$/.test(name))
    return ({ self, args, read }, length) => read(self, numberOr(args[0], 0), numberOr(args[1], length));
  if (/^\w+Write$/.test(name)) return METHODS.write;
  const [, verb, type] = /^(read|write)(?:Big)?(U?[iI]nt\d*|Float|Double)(?:[LB]E)?$/.exec(name) ?? [];
  if (!verb) return undefined;
  const fixed = type === 'Float' ? 4 : type === 'Double' ? 8 : Number(/\d*$/.exec(type)![0]) / 8;
  const at = verb === 'read' ? 0 : 1;
  return (call) => {
    const offset = numberOr(call.args[at], 0);
    call[verb as 'read' | 'write'](call.self, offset, offset + (fixed || numberOr(call.args[at + 1], 0)));
  };
}

export function patchBuffers(): void {
  for (const name of Object.getOwnPropertyNames(Buffer.prototype)) {
    const describe = Object.hasOwn(METHODS, name) ? METHODS[name] : accessor(name);
    if (describe) patchBulk(Buffer.prototype, name, (call) => describe(call, byteLengthOf(call.self)));
  }
  const isShared = (value: unknown): boolean => sharedViewOf(value) !== undefined;
  // From a buffer, as opposed to a view, it makes another view and reads nothing.
  patchBulk(
    Buffer,
    'from',
    ({ args, read }) => read(args[0]),
    (_, args) => isShared(args[0]),
  );
  patchBulk(
    Buffer,
    'compare',
    ({ args, read }) => args.forEach((buffer) => read(buffer)),
    (_, args) => args.some(isShared),
  );
  patchBulk(
    Buffer,
    'concat',
    ({ args, result, read }) => {
      let left = byteLengthOf(result);
      for (const part of args[0] as unknown[]) {
        read(part, 0, left);
        left -= byteLengthOf(part);
      }
    },
    (_, [list]) => isArray(list) && list.some(isShared),
  );
  const takesShared = (_: unknown, args: unknown[]): boolean => sharedSourceOf(args[0]) !== undefined;
  for (const name of ['write', 'end'])
    patchBulk(StringDecoder.prototype, name, (call) => readsFirst(call, 0), takesShared);
  patchBulk(TextDecoder.prototype, 'decode', (call) => readsFirst(call, 0), takesShared);
  patchBulk(
    TextEncoder.prototype,
    'encodeInto',
    ({ args, result, write }) => write(args[1], 0, (result as { written: number }).written),
    (_, args) => isShared(args[1]),
  );
}
