/** What one instance of a rewritten module calls. */
import { readFileSync } from 'node:fs';
import { ATOMICS, type Description, SITES_NAME } from '../../../instrument/wasm/contract';
import { SiteTrait } from '../../../vocabulary/sites';
import { atomics, getterOf, min } from '../../platform/builtins';
import { isMuted, whileMuted } from '../../platform/muting';
import { currentStack, noteCall } from '../../recorder/frames';
import { gatherElsewhere } from '../../recorder/ranges';
import { type SharedView, registerUnit, stateOf, withCaller } from '../../recorder/sites';
import { steering } from '../../recorder/steering';
import { whenThreaded } from '../../recorder/threaded';
import { operationOf } from '../shared-memory/atomics';
import { touchBytes } from '../shared-memory/elements';
import { sharedViewOf } from '../shared-memory/views';
import { Global, Instance, Memory, Module, customSections } from './engine';
import { KnownLoads } from './known-loads';

/** These match `recorder.wat`. */
const EPOCH = 2;
const NEXT_RANGE = 3;
const RANGE_WORDS = 4;
const FIRST_SLOT = 0x2010000 / 4;
const PAGE_BYTES = 1 << 16;

const VIEWS = [Uint8Array, Uint16Array, Int32Array, BigInt64Array];
const WAIT_RESULTS: Record<string, bigint> = { ok: 0n, 'not-equal': 1n, 'timed-out': 2n };
const [LOAD, NOTIFY, WAIT] = (['load', 'notify', 'wait'] as const).map((name) => ATOMICS.indexOf(name));
const OPERATIONS = ATOMICS.map(operationOf);
const load = atomics.load as (array: unknown, index: number) => unknown;
const bufferOf = Memory && getterOf<ArrayBufferLike>(Memory.prototype, 'buffer');
let recorderModule: object | undefined;

export class InstanceHooks {
  /** The module's imports. */
  readonly imports: Record<string, unknown>;
  private readonly base: number;
  private readonly words: Uint32Array;
  private readonly isLive = new Global({ value: 'i32', mutable: true }, 0);
  private readonly knownLoads = new KnownLoads();
  private memory: Memory | undefined;
  /** By the base-2 logarithm of their elements' size. */
  private views: ArrayLike<unknown>[] = [];
  private sharedViews: (SharedView | undefined)[] = [];
  private isGathering = false;

  constructor(module: object, { unit, count }: Description) {
    this.base = registerUnit(
      unit,
      count,
      () => Buffer.from(customSections(module, SITES_NAME)[0]).toString(),
      undefined,
    );
    const memory = new Memory({ initial: Math.ceil((4 * FIRST_SLOT + 8 * count + 1) / PAGE_BYTES) });
    this.words = new Uint32Array(memory.buffer);
    this.words[NEXT_RANGE] = 4 * RANGE_WORDS;
    this.words[EPOCH] = 1;
    const agent = {
      memory,
      isLive: this.isLive,
      isSteered: steering ? 1 : 0,
      drain: () => this.drain(),
      step: (site: number, offset: number) => this.step(site, offset),
      stackOf: (site: number) => this.stackOf(site),
      atomic32: (site: number, code: number, at: number, first: number, second: number) =>
        this.operate(site, code, at, code >> 2 === NOTIFY ? first >>> 0 : first, second),
      atomic64: (site: number, code: number, at: number, first: bigint, second: bigint) =>
        code >> 2 === WAIT ? this.wait(site, code, at, first, second) : this.operate(site, code, at, first, second),
    };
    recorderModule ??= new Module(whileMuted(() => readFileSync(`${__dirname}/recorder.wasm`)));
    this.imports = { ...new Instance(recorderModule, { agent }).exports, isLive: this.isLive, base: this.base };
  }

  /** Until its memory is known and there is another thread, the module does everything itself. */
  watch(memory: Memory): void {
    this.memory = memory;
    const isLive = new WeakRef(this.isLive);
    whenThreaded(() => Object.assign(isLive.deref() ?? {}, { value: 1 }));
  }

  /** The memory may have grown since the view was made. */
  private viewFor(shift: number, index: number): ArrayLike<unknown> {
    if (index < this.views[shift]?.length) return this.views[shift];
    this.views[shift] = new VIEWS[shift](bufferOf(this.memory) as ArrayBuffer);
    this.sharedViews[shift] = sharedViewOf(this.views[shift]);
    return this.views[shift];
  }

  private operate(site: number, code: number, at: number, first: unknown, second: unknown): unknown {
    const index = at >>> (code & 3);
    const array = this.viewFor(code & 3, index);
    const view = this.sharedViews[code & 3];
    const onlyOrders =
      code >> 2 === LOAD && view !== undefined && (stateOf(site).row![12]! & SiteTrait.Unwatched) !== 0;
    if (onlyOrders) {
      const value = load(array, index);
      if (this.knownLoads.has(view, at)) return value;
    }
    noteCall(site, undefined);
    const result = OPERATIONS[code >> 2](array, index, first, second, view);
    if (onlyOrders && !isMuted()) this.knownLoads.add(view, at);
    return result;
  }

  private wait(site: number, code: number, at: number, expected: bigint, ns: bigint): bigint {
    const value = (code & 3) === 3 ? expected : Number(expected);
    return WAIT_RESULTS[this.operate(site, code, at, value, ns < 0n ? Infinity : Number(ns) / 1e6) as string];
  }

  private step(index: number, offset: number): void {
    const site = this.base + index;
    steering!.beforeThreadStep({
      site,
      manner: 'plain',
      offset: offset >>> 0,
      action: stateOf(site).isWrite ? 'writes' : 'reads',
    });
  }

  /** Called at a site's first access since the ranges were last handed over. */
  private stackOf(index: number): number {
    if (!this.isGathering) gatherElsewhere(() => this.close());
    this.isGathering = true;
    return withCaller(stateOf(this.base + index), currentStack());
  }

  /** Hands the ranges over. */
  private drain(): void {
    const { words } = this;
    const end = words[NEXT_RANGE] / 4;
    words[NEXT_RANGE] = 4 * RANGE_WORDS;
    let bytes = this.viewFor(0, 0);
    let view: SharedView | undefined = sharedViewOf(bytes);
    for (let at = RANGE_WORDS; at < end; at += RANGE_WORDS) {
      const [from, to, index] = [words[at], words[at + 1], words[at + 2]];
      words[FIRST_SLOT + 2 * index] = 0;
      if (to > bytes.length) view = sharedViewOf((bytes = this.viewFor(0, to - 1)));
      // One that is out of bounds has trapped.
      if (view) touchBytes(words[at + 3], stateOf(this.base + index).isWrite, view, from, min(to, bytes.length));
    }
  }

  /** What comes after a synchronisation is no repeat of what came before. */
  private close(): void {
    this.isGathering = false;
    this.words[EPOCH]++;
    this.drain();
  }
}
