/** `slice-agent/api`. Without the agent, each of these does nothing but call `fn`. */
import { RUNTIME_GLOBAL } from '../../instrument/runtime-global';
import { Finding } from '../../vocabulary/findings';
import type { Controls } from './controls';

export type { Access, Finding } from '../../vocabulary/findings';

function agent(): Controls | undefined {
  return (globalThis as { [RUNTIME_GLOBAL]?: { controls?: Controls } })[RUNTIME_GLOBAL]?.controls;
}

function expectFunction(name: string, fn: unknown): void {
  if (typeof fn !== 'function') throw new TypeError(`slice-agent: ${name}() takes a function, not ${typeof fn}`);
}

/** Calls `fn`, and declares that no other task or thread may get between its accesses to any one target. */
export function atomic<Result>(fn: () => Result): Result {
  expectFunction('atomic', fn);
  return agent() ? agent()!.atomic(fn) : fn();
}

/** Calls `fn`, and leaves its accesses out of every finding. They still order other accesses. */
export function ignore<Result>(fn: () => Result): Result {
  expectFunction('ignore', fn);
  return agent() ? agent()!.ignore(fn) : fn();
}

/** Notes that something happened, to `target` if there is one, for the rules given to `never`. */
export function mark(name: string, target?: unknown): void {
  agent()?.mark(name, target);
}

/** Reports any schedule whose marks match the expression, such as `close(@c) .* send(@c)`. */
export function never(expression: string): void {
  agent()?.never(expression);
}

/** The findings so far. In a test they are that test's own, and having asked for them it no longer fails on them. */
export function findings(): Finding[] {
  return agent()?.findings() ?? [];
}
