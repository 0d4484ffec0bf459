/**
 * Rewrites a module that has a shared memory. Its functions, tables and types keep their numbers: the hooks come in as
 * globals, and go into a table of their own.
 */
import {
  BinaryReader,
  type IExportEntry,
  type IFunctionEntry,
  type IFunctionInformation,
  type IOperatorInformation,
  type ITypeEntry,
} from 'wasmparser';
import { AccessWriter, LOCAL_TYPES } from './accesses';
import {
  Cursor,
  HEADER_BYTES,
  type Outline,
  type Section,
  SectionId,
  customSection,
  outlineOf,
  sectionsOf,
} from './binary';
import { type Description, HOOKS, OWN_NAME, SETTINGS, SITES_NAME } from './contract';
import { lineFinderFor } from './lines';
import { Output } from './output';
import { SiteTable } from './sites';

export interface RewriteRequest {
  bytes: Uint8Array;
  unit: string;
  /** The module's own file, or else the one that compiles it. */
  file: string;
  root: string;
  /** Whether plain accesses are recorded too. */
  isSelected: boolean;
}

const ADDED_GLOBALS = HOOKS.length + SETTINGS.length;
const [I32, I64, FUNCTION, FUNCTION_TYPE] = [0x7f, 0x7e, 0x70, 0x60];
const HOOK_TYPES = [
  [[I32, I32, I32], []],
  [[I32, I32, I32], []],
  [[I32, I32, I32, I32, I32], [I32]],
  [[I32, I32, I32, I64, I64], [I64]],
];
const [GLOBAL_GET, GLOBAL_SET, FENCE] = [0x23, 0x24, 0xfe03];
enum Kind {
  Function,
  Table,
  Memory,
  Global,
}
/** The parser's states that matter here. It declares them as constants, which cannot be imported. */
enum State {
  ERROR = -1,
  END_WASM = 2,
  BEGIN_SECTION = 3,
  TYPE_SECTION_ENTRY = 11,
  FUNCTION_SECTION_ENTRY = 13,
  EXPORT_SECTION_ENTRY = 17,
  INIT_EXPRESSION_OPERATOR = 26,
  BEGIN_FUNCTION_BODY = 28,
  CODE_OPERATOR = 30,
  END_FUNCTION_BODY = 31,
  OFFSET_EXPRESSION_OPERATOR = 45,
}
const stateOf = (reader: BinaryReader): State => reader.state as number;
/** The ids of the sections, in the order that a module must have them. */
const ORDER = [1, 2, 3, 4, 5, 13, 6, 7, 8, 9, 12, 10, 11];
const decoder = new TextDecoder();

class ModuleRewriter {
  private readonly bytes: Uint8Array;
  private readonly sections: Section[];
  private readonly imported: number[];
  private readonly sites: SiteTable;
  private readonly parameterCounts: number[] = [];
  private readonly functionTypes: number[] = [];
  private readonly exports: IExportEntry[] = [];
  private readonly code = new Output();
  private readonly body = new Output();
  private writer: AccessWriter | undefined;
  private functions = 0;
  /** Where the instruction under way begins, and where the next function does. */
  private offset = 0;
  private nextFunction = 0;

  constructor(
    private readonly request: RewriteRequest,
    private readonly outline: Outline,
  ) {
    // The reader wants a buffer that holds nothing else.
    this.bytes = new Uint8Array(request.bytes);
    this.sections = sectionsOf(this.bytes);
    this.imported = outline.imported;
    this.sites = new SiteTable(request.file, lineFinderFor(this.bytes, request.file, request.root), request.isSelected);
  }

  rewrite(): Uint8Array | undefined {
    this.read();
    const exported = this.exports.find(({ kind }) => (kind as number) === Kind.Memory);
    const memory = this.outline.memories[0].from ?? (exported && decoder.decode(exported.field));
    // A memory that is neither imported nor exported cannot reach another thread.
    if (memory === undefined) return undefined;
    const out = new Output().copy(this.bytes.subarray(0, HEADER_BYTES));
    const changed = this.changedSections();
    for (const id of ORDER) {
      const section = this.sectionOf(id);
      const contents = changed.get(id)?.bytes ?? (section && this.bytes.subarray(section.start, section.end));
      if (contents) out.byte(id).sized(contents);
    }
    for (const { id, start, end } of this.sections)
      if (id === SectionId.Custom) out.byte(id).sized(this.bytes.subarray(start, end));
    const description: Description = {
      unit: this.request.unit,
      count: this.sites.length,
      importsNothing: this.countOf(SectionId.Import) === 0,
      memory,
    };
    for (const [name, text] of [
      [OWN_NAME, JSON.stringify(description)],
      [SITES_NAME, this.sites.encode(this.functionNames())],
    ])
      out.byte(SectionId.Custom).sized(new Output().text(name).copy(new TextEncoder().encode(text)).bytes);
    return out.bytes;
  }

  private sectionOf(id: number): Section | undefined {
    return this.sections.find((section) => section.id === id);
  }

  private countOf(id: SectionId): number {
    const section = this.sectionOf(id);
    return section ? new Cursor(this.bytes, section.start).number() : 0;
  }

  private globalAt(index: number): number {
    return index < this.imported[Kind.Global] ? index : index + ADDED_GLOBALS;
  }

  private get table(): number {
    return this.imported[Kind.Table] + this.countOf(SectionId.Table);
  }

  private read(): void {
    const reader = new BinaryReader();
    reader.setData(this.bytes.buffer as ArrayBuffer, 0, this.bytes.length);
    while (reader.read() && stateOf(reader) !== State.END_WASM) {
      const [state, result] = [stateOf(reader), reader.result];
      if (state === State.ERROR) throw reader.error;
      if (state === State.BEGIN_SECTION && (result as { id: number }).id === SectionId.Custom) reader.skipSection();
      else if (state === State.TYPE_SECTION_ENTRY)
        this.parameterCounts.push((result as ITypeEntry).params?.length ?? 0);
      else if (state === State.FUNCTION_SECTION_ENTRY) this.functionTypes.push((result as IFunctionEntry).typeIndex);
      else if (state === State.EXPORT_SECTION_ENTRY) this.exports.push(result as IExportEntry);
      else if (state === State.BEGIN_FUNCTION_BODY) this.readFunction(reader);
      else if (state === State.INIT_EXPRESSION_OPERATOR || state === State.OFFSET_EXPRESSION_OPERATOR) {
        const { globalIndex = -1 } = result as IOperatorInformation;
        if (this.globalAt(globalIndex) !== globalIndex)
          throw new Error('a constant in it is made of one of its own globals');
      }
    }
  }

  private readFunction(reader: BinaryReader): void {
    const { bytes, body } = this;
    const { locals } = reader.result as IFunctionInformation;
    const writer = (this.writer ??= this.newWriter());
    const [start, sites] = [reader.position, this.sites.length];
    writer.firstLocal = locals.reduce(
      (sum, { count }) => sum + count,
      this.parameterCounts[this.functionTypes[this.functions]],
    );
    writer.usesVectors = false;
    body.length = 0;
    let copied = start;
    for (this.offset = start; reader.read() && stateOf(reader) === State.CODE_OPERATOR; this.offset = reader.position) {
      const operator = reader.result as IOperatorInformation;
      const code: number = operator.code;
      const isAtomic = code >> 8 === 0xfe && code !== FENCE;
      const isGlobal = code === GLOBAL_GET || code === GLOBAL_SET;
      if (!isAtomic && !isGlobal && !(this.request.isSelected && (operator.memoryAddress || code >> 8 === 0xfc)))
        continue;
      body.copy(bytes.subarray(copied, this.offset));
      copied = isAtomic || isGlobal ? reader.position : this.offset;
      if (isGlobal) body.byte(code).number(this.globalAt(operator.globalIndex!));
      else if (isAtomic) writer.atomic(operator, bytes.subarray(this.offset, reader.position));
      else writer.beforePlain(operator);
    }
    if (stateOf(reader) !== State.END_FUNCTION_BODY) throw reader.error ?? new Error('a function in it does not end');
    body.copy(bytes.subarray(copied, reader.position));
    const added = this.sites.length === sites ? [] : LOCAL_TYPES.slice(0, writer.usesVectors ? undefined : -1);
    const head = new Output().number(locals.length + added.length).copy(this.localsBefore(start));
    for (const type of added) head.byte(1, type);
    this.code
      .number(head.length + body.length)
      .copy(head.bytes)
      .copy(body.bytes);
    this.nextFunction = reader.position;
    this.functions++;
  }

  /** The declarations of the current function's locals, as they are written. */
  private localsBefore(end: number): Uint8Array {
    const cursor = new Cursor(this.bytes, this.nextFunction || this.sectionOf(SectionId.Code)!.start);
    for (let skipped = this.nextFunction ? 1 : 0; skipped < 3; skipped++) cursor.number();
    return this.bytes.subarray(cursor.at, end);
  }

  private newWriter(): AccessWriter {
    const isLive = this.imported[Kind.Global] + HOOKS.length;
    const indices = { firstType: this.parameterCounts.length, table: this.table, isLive, base: isLive + 1 };
    return new AccessWriter(this.body, indices, (kind, key) =>
      this.sites.add(kind, key, this.imported[Kind.Function] + this.functions, this.offset),
    );
  }

  /** A section's entries, counted with `added` more that are then to be written. */
  private extended(id: SectionId, added: number): Output {
    const section = this.sectionOf(id);
    const out = new Output().number(this.countOf(id) + added);
    const cursor = section && new Cursor(this.bytes, section.start);
    cursor?.number();
    return cursor ? out.copy(this.bytes.subarray(cursor.at, section!.end)) : out;
  }

  private changedSections(): Map<number, Output> {
    const types = this.extended(SectionId.Type, HOOK_TYPES.length);
    for (const [parameters, results] of HOOK_TYPES)
      types.byte(FUNCTION_TYPE, parameters.length, ...parameters, results.length, ...results);
    const imports = this.extended(SectionId.Import, ADDED_GLOBALS);
    for (const name of HOOKS) imports.text(OWN_NAME).text(name).byte(Kind.Global, FUNCTION, 0);
    for (const name of SETTINGS)
      imports
        .text(OWN_NAME)
        .text(name)
        .byte(Kind.Global, I32, name === 'isLive' ? 1 : 0);
    // An active segment of expressions, at offset 0 of the new table.
    const elements = this.extended(SectionId.Element, 1)
      .byte(6)
      .number(this.table)
      .byte(0x41, 0, 0x0b, FUNCTION, HOOKS.length);
    HOOKS.forEach((_, i) =>
      elements
        .byte(GLOBAL_GET)
        .number(this.imported[Kind.Global] + i)
        .byte(0x0b),
    );
    const exports = new Output().number(this.exports.length);
    for (const { field, kind, index } of this.exports)
      exports
        .sized(field)
        .byte(kind)
        .number((kind as number) === Kind.Global ? this.globalAt(index) : index);
    return new Map([
      [SectionId.Type, types],
      [SectionId.Import, imports],
      [SectionId.Table, this.extended(SectionId.Table, 1).byte(FUNCTION, 1, HOOKS.length, HOOKS.length)],
      [SectionId.Export, exports],
      [SectionId.Element, elements],
      [SectionId.Code, new Output().number(this.functions).copy(this.code.bytes)],
    ]);
  }

  private functionNames(): Map<number, string> {
    const exported = this.exports.filter(({ kind }) => (kind as number) === Kind.Function);
    const names = new Map(exported.map(({ index, field }) => [index, decoder.decode(field)]));
    const cursor = new Cursor(customSection(this.bytes, 'name') ?? new Uint8Array());
    try {
      while (cursor.at < cursor.bytes.length) {
        const [part, end] = [cursor.byte(), cursor.number() + cursor.at];
        for (let left = part === 1 ? cursor.number() : 0; left > 0; left--) names.set(cursor.number(), cursor.text());
        cursor.at = end;
      }
    } catch {
      // The engine, too, passes over names that are damaged.
    }
    return names;
  }
}

/** Takes a valid module. Returns nothing if it needs no rewriting, and throws if it cannot be rewritten. */
export function rewrite(request: RewriteRequest): Uint8Array | undefined {
  const outline = outlineOf(request.bytes);
  if (Buffer.from(request.bytes.buffer, request.bytes.byteOffset, request.bytes.length).includes(OWN_NAME))
    throw new Error(`it already has the name ${OWN_NAME} in it`);
  if (outline.memories.length > 1) throw new Error('it has several memories');
  if (outline.memories[0].flags & 4) throw new Error('its memory has 64-bit addresses');
  return new ModuleRewriter(request, outline).rewrite();
}
