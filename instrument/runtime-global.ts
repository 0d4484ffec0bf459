/** The global through which instrumented code, and each later bundle, finds the agent. This file may use no global. */
export const RUNTIME_GLOBAL = '__slice';
