/** The engine's own functions, as they were before the agent wrapped them. */
export interface Memory {
  readonly buffer: ArrayBufferLike;
}

export interface Instance {
  readonly exports: Record<string, unknown>;
}

interface Engine {
  Module: (new (bytes: Uint8Array) => object) & { customSections(module: object, name: string): ArrayBuffer[] };
  Instance: new (module: object, imports: object) => Instance;
  Memory: new (limits: { initial: number }) => Memory;
  Global: new (type: { value: 'i32'; mutable: boolean }, value: number) => { value: number };
  validate(bytes: Uint8Array): boolean;
}

const { WebAssembly: given } = globalThis as { WebAssembly?: Engine };

/** It is missing under `--jitless`. */
export const hasWebAssembly = given !== undefined;
export const { Module, Instance, Memory, Global, validate } = given ?? ({} as Engine);
export const customSections = Module?.customSections;
