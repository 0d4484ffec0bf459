/** The instructions that touch memory, and the code that goes with each. */
import type { IOperatorInformation } from 'wasmparser';
import type { SiteKind } from '../../vocabulary/sites';
import { ATOMICS, HOOKS } from './contract';
import type { Output } from './output';

/** The locals that each rewritten function is given, after its own. */
export const LOCAL_TYPES = [0x7f, 0x7f, 0x7f, 0x7e, 0x7e, 0x7d, 0x7c, 0x7b];
enum Local {
  Address,
  I32,
  SecondI32,
  I64,
  SecondI64,
  F32,
  F64,
  V128,
}

enum Code {
  If = 0x04,
  Else = 0x05,
  End = 0x0b,
  CallIndirect = 0x11,
  Drop = 0x1a,
  LocalGet = 0x20,
  LocalSet = 0x21,
  GlobalGet = 0x23,
  I32Const = 0x41,
  I64Const = 0x42,
  I32Add = 0x6a,
  Wrap = 0xa7,
  ExtendSigned = 0xac,
  ExtendUnsigned = 0xad,
  Atomic = 0xfe,
}

const [I32, I64, NO_RESULT] = [0x7f, 0x7e, 0x40];
const FIRST_ATOMIC_LOAD = 0x10;
/** In the order of their codes. A size is a base-2 logarithm. */
const LOAD_SIZES = [2, 3, 2, 3, 0, 0, 1, 1, 0, 0, 1, 1, 2, 2];
const STORE_SIZES = [2, 3, 2, 3, 0, 1, 0, 1, 2];
const STORED = [Local.I32, Local.I64, Local.F32, Local.F64, Local.I32, Local.I32, Local.I64, Local.I64, Local.I64];
const VECTOR_SIZES = [4, 3, 3, 3, 3, 3, 3, 0, 1, 2, 3, 4];
const ATOMIC_SIZES = [2, 3, 0, 1, 0, 1, 2];
const BULK: Record<number, string> = { 0xfc08: 'init', 0xfc0a: 'copy', 0xfc0b: 'fill' };

/** Where a module has what the added code uses. */
export interface Indices {
  /** The types of the hooks, in their order. */
  firstType: number;
  table: number;
  isLive: number;
  base: number;
}

export class AccessWriter {
  /** The first added local of the function under way. */
  firstLocal = 0;
  usesVectors = false;

  /** `addSite` returns the index of a new site at the current instruction. */
  constructor(
    private readonly out: Output,
    private readonly indices: Indices,
    private readonly addSite: (kind: SiteKind, key: string) => number,
  ) {}

  /** Writes the hook of a plain access, which the instruction itself then follows. */
  beforePlain({ code, memoryAddress }: IOperatorInformation): void {
    const vector = code >> 12 === 0xfd ? code & 0xfff : -1;
    const offset = memoryAddress?.offset ?? 0;
    if (code >= 0x28 && code <= 0x35) this.touch('read', LOAD_SIZES[code - 0x28], offset, []);
    else if (code >= 0x36 && code <= 0x3e) this.touch('write', STORE_SIZES[code - 0x36], offset, [STORED[code - 0x36]]);
    else if (vector >= 0 && vector <= 11)
      this.touch(vector === 11 ? 'write' : 'read', VECTOR_SIZES[vector], offset, vector === 11 ? [Local.V128] : []);
    else if (vector >= 84 && vector <= 91) this.touch(vector < 88 ? 'read' : 'write', vector & 3, offset, [Local.V128]);
    else if (vector === 92 || vector === 93) this.touch('read', vector - 90, offset, []);
    else if (code in BULK) this.bulk(BULK[code]);
  }

  /** Once there is another thread, the agent makes the operation, so that it and its record are one step. */
  atomic({ code, memoryAddress }: IOperatorInformation, original: Uint8Array): void {
    const { out } = this;
    const low = code & 0xff;
    const variant = low < FIRST_ATOMIC_LOAD ? Math.max(0, low - 1) : (low - FIRST_ATOMIC_LOAD) % 7;
    const name =
      low === 0 ? 'notify' : low < FIRST_ATOMIC_LOAD ? 'wait' : ATOMICS[Math.floor((low - FIRST_ATOMIC_LOAD) / 7)];
    const [size, isLong] = [ATOMIC_SIZES[variant], variant === 1 || variant > 3];
    const [first, second] = isLong ? [Local.I64, Local.SecondI64] : [Local.I32, Local.SecondI32];
    const operands =
      name === 'load'
        ? []
        : name === 'wait'
          ? [first, Local.SecondI64]
          : name === 'compareExchange'
            ? [first, second]
            : [first];
    const isWide = size === 3 || name === 'wait';
    const result = name === 'store' ? NO_RESULT : isLong && name !== 'wait' ? I64 : I32;
    this.stash(operands);
    out.byte(Code.GlobalGet).number(this.indices.isLive).byte(Code.If, result);
    // A load of the same cell traps just where the operation would.
    this.get(Local.Address);
    out
      .byte(Code.Atomic, FIRST_ATOMIC_LOAD + variant, size)
      .number(memoryAddress!.offset)
      .byte(Code.Drop);
    this.site('call', name);
    out.byte(Code.I32Const).signed(4 * ATOMICS.indexOf(name) + size);
    this.address(memoryAddress!.offset);
    for (const operand of [operands[0], operands[1]]) {
      if (operand === undefined) out.byte(isWide ? Code.I64Const : Code.I32Const, 0);
      else this.get(operand);
      if (operand !== undefined && isWide !== operand >= Local.I64) out.byte(isWide ? Code.ExtendSigned : Code.Wrap);
    }
    this.call(isWide ? 'atomic64' : 'atomic32');
    if (result === NO_RESULT) out.byte(Code.Drop);
    else if (isWide !== (result === I64)) out.byte(isWide ? Code.Wrap : Code.ExtendUnsigned);
    out.byte(Code.Else);
    this.restore(operands);
    out.copy(original).byte(Code.End);
  }

  private touch(kind: SiteKind, size: number, offset: number, operands: Local[]): void {
    this.usesVectors ||= operands[0] === Local.V128;
    this.stash(operands);
    this.out.byte(Code.I32Const).signed(this.addSite(kind, ''));
    this.address(offset);
    this.out.byte(Code.I32Const, 1 << size);
    this.call('touch');
    this.restore(operands);
  }

  private bulk(name: string): void {
    this.stash([Local.I32, Local.SecondI32]);
    for (const start of name === 'copy' ? [Local.I32, Local.Address] : [Local.Address]) {
      this.out.byte(Code.I32Const).signed(this.addSite(start === Local.Address ? 'write' : 'read', name));
      this.get(start, Local.SecondI32);
      this.call('range');
    }
    this.restore([Local.I32, Local.SecondI32]);
  }

  private site(kind: SiteKind, key: string): void {
    this.out
      .byte(Code.GlobalGet)
      .number(this.indices.base)
      .byte(Code.I32Const)
      .signed(this.addSite(kind, key))
      .byte(Code.I32Add);
  }

  private address(offset: number): void {
    this.get(Local.Address);
    if (offset !== 0)
      this.out
        .byte(Code.I32Const)
        .signed(offset | 0)
        .byte(Code.I32Add);
  }

  private call(hook: (typeof HOOKS)[number]): void {
    const index = HOOKS.indexOf(hook);
    this.out
      .byte(Code.I32Const, index, Code.CallIndirect)
      .number(this.indices.firstType + index)
      .number(this.indices.table);
  }

  private stash(operands: Local[]): void {
    for (const local of [...operands.toReversed(), Local.Address])
      this.out.byte(Code.LocalSet).number(this.firstLocal + local);
  }

  private restore(operands: Local[]): void {
    this.get(Local.Address, ...operands);
  }

  private get(...locals: Local[]): void {
    for (const local of locals) this.out.byte(Code.LocalGet).number(this.firstLocal + local);
  }
}
