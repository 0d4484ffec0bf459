/** `slice-agent/monitor`: the k-slice monitor as a library. */
export { InputError } from '../vocabulary/input-error';
export type { Engine, Outcome, Problem } from './engines/engine';
export { frontier, postImage, swaps } from './engines/frontier';
export { sliceHeight } from './engines/height';
export { stream } from './engines/stream';
export type { Access, Finding } from '../vocabulary/findings';
export type { Automaton, Model, Specification } from './specs/automaton';
export { atomicity, deadlock, race, serial } from './specs/built-in';
export { expression, fromAutomaton, orderViolation, pattern } from './specs/rules';
export { type CheckOptions, check } from './trace/check';
export type { Trace, TraceEvent } from './trace/event';
export type { Verdict } from './trace/findings';
export { Profile } from './trace/profile';
export type { Scratch } from './trace/tape';
export { TextTrace, parseTrace } from './trace/text';
