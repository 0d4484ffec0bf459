/** Every source of events, one line each. They start in no particular order. */
export { eventLoop } from './event-loop';
export { heap } from './heap';
export { nativeCode } from './native-code';
export { sharedMemory } from './shared-memory';
export { stores } from './stores';
export { threads } from './threads';
export { webAssembly } from './wasm';
