/** What the patches of built-in methods have in common. */
import { apply, max, min, trunc } from '../../platform/builtins';
import { isMuted, whileMuted } from '../../platform/muting';
import { patch } from '../../platform/patch';
import { callSiteOf } from '../../recorder/call-site';
import type { SharedView } from '../../recorder/sites';
import { steering } from '../../recorder/steering';
import { touchBytes } from './elements';
import { byteLengthOf, sharedSourceOf } from './views';

/** One finished call. `site` is looked up only if it touched shared memory. */
export interface BulkCall {
  self: unknown;
  args: unknown[];
  result: unknown;
  /** Records bytes of `target`, if that is shared; by default all of them. */
  read(target: unknown, lo?: number, hi?: number): void;
  write(target: unknown, lo?: number, hi?: number): void;
}

/** A number that the built-in has already accepted. An object's conversion must not run twice, so it counts as missing. */
export function numberOr(value: unknown, missing: number): number {
  return value === undefined || (typeof value === 'object' && value !== null) || typeof value === 'function'
    ? missing
    : trunc(Number(value)) || 0;
}

/** An index that counts from the end when it is negative. */
export function relative(value: unknown, length: number, missing: number): number {
  const index = numberOr(value, missing);
  return index < 0 ? max(0, length + index) : min(index, length);
}

/** Call it just before the method runs, since steering may hold the thread there. */
export function siteOfBulk(name: string): number {
  const site = callSiteOf(name);
  steering?.beforeThreadStep({ site, manner: 'plain', action: `calls ${name} on` });
  return site;
}

/** Patches a method that runs none of the program's code. The calls that it makes itself are not recorded again. */
export function patchBulk(
  holder: object,
  name: string,
  describe: (call: BulkCall) => void,
  mayBeShared?: (self: unknown, args: unknown[]) => boolean,
): void {
  const touchesShared =
    mayBeShared ??
    ((self, args) =>
      sharedSourceOf(self) !== undefined || (typeof args[0] === 'object' && sharedSourceOf(args[0]) !== undefined));
  patch(
    holder,
    name,
    (native) =>
      ({
        method(this: unknown, ...args: unknown[]): unknown {
          if (isMuted() || !touchesShared(this, args)) return apply(native, this, args);
          const site = siteOfBulk(name);
          const result = whileMuted(() => apply(native, this, args));
          const touch =
            (isWrite: boolean) =>
            (target: unknown, lo = 0, hi = Infinity): void => {
              const view: SharedView | undefined = sharedSourceOf(target);
              if (view) touchBytes(site, isWrite, view, max(0, lo), min(hi, byteLengthOf(target)));
            };
          describe({ self: this, args, result, read: touch(false), write: touch(true) });
          return result;
        },
      }).method,
  );
}
