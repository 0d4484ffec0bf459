/** What steering threads and steering tasks share: the orders, the log, and the names of sites. */
import { appendFileSync } from 'node:fs';
import { inspect } from 'node:util';
import type { Entry, Orders, RunPlan } from '../../settings/orders';
import { hashText } from '../../vocabulary/hash';
import { type Point, type TestId, siteKey } from '../../vocabulary/plans';
import { type Site, SiteFlag, placeOf, relativePath } from '../../vocabulary/sites';
import { ObjectKind, kindOf } from '../../vocabulary/tasks';
import { atomics, getOwnPropertyDescriptor, isObject, min, stringify } from '../platform/builtins';
import { whileMuted } from '../platform/muting';
import { type Frame, currentCallSite, currentFrame } from '../recorder/frames';
import { handleOf } from '../recorder/keys';
import { siteOf, stateOf } from '../recorder/sites';
import { Control } from '../transport/arena';
import { ring } from '../transport/ring';

/** What the hook under way is about, for showing its value. */
export interface Operand {
  object: unknown;
  key: unknown;
  stored?: [unknown];
}

const DELAYED_OCCURRENCES = 4;
const DELAYED_SHARE = 0.15;
const LONGEST_DELAY_MS = 700;
const MOST_DELAY_MS = 1200;

let operand: Operand | undefined;

export function withOperand<Result>(given: Operand, hook: () => Result): Result {
  operand = given;
  const result = hook();
  operand = undefined;
  return result;
}

export function logEntry({ log }: Orders, entry: Entry): void {
  try {
    whileMuted(() => appendFileSync(log, `${stringify(entry)}\n`));
  } catch {
    // The supervisor has gone, and the program can still finish.
  }
}

export function sleep(ms: number): void {
  atomics.wait(ring.arena.control, Control.NeverSet, 0, ms);
}

/** The steering of one plan: for a whole program, or for one test. */
export class SteeringContext {
  private readonly sites = new Map<number, Site>();
  private delayedMs = 0;
  /** The longest that one hold or pause may take without running a test into its time-out. */
  roomMs = Infinity;

  /** `wantedMs` is how long a hold may wait, if there is room for that. */
  constructor(
    readonly orders: Orders,
    private readonly root: string,
    readonly plan: RunPlan,
    private readonly wantedMs: number,
    private readonly test?: TestId,
  ) {}

  get patienceMs(): number {
    return min(this.wantedMs, this.roomMs);
  }

  /** Worker numbers depend on what the tests before have done, so under a runner any worker will do. */
  isOn(point: Point): boolean {
    return point.thread === ring.thread || (this.plan.test !== undefined && point.thread > 0 && ring.thread > 0);
  }

  /** Without its callers, and with the path that the monitor gives it. */
  site(id: number): Site {
    if (!this.sites.has(id)) {
      const site = siteOf(stateOf(stateOf(id).base));
      this.sites.set(id, { ...site, file: relativePath(this.root, site.file) });
    }
    return this.sites.get(id)!;
  }

  callers(frame: Frame | undefined, callSite: number): Site[] {
    return frame ? [this.site(callSite), ...this.callers(frame.caller, frame.callSite)] : [];
  }

  log(entry: Entry): void {
    logEntry(this.orders, { of: this.test, ...entry });
  }

  logAccess(
    thread: string,
    action: string,
    site: Site,
    frame: Frame | undefined,
    value: [unknown] | undefined = this.peek(),
  ): void {
    const callers = frame ? this.callers(frame.caller, frame.callSite) : this.callers(currentFrame, currentCallSite);
    const stack = [site, ...callers.filter((caller) => siteKey(caller) !== siteKey(site) && caller.line > 0)].map(
      placeOf,
    );
    const shown =
      site.flags & SiteFlag.Derived && site.kind === 'write'
        ? undefined
        : value &&
          inspect(value[0], {
            depth: 1,
            customInspect: false,
            showProxy: true,
            breakLength: Infinity,
            maxArrayLength: 8,
            maxStringLength: 80,
          }).replace(/\n\s*/g, ' ');
    this.log({ entry: 'access', thread, action, text: site.text, value: shown, stack });
  }

  /** The seeded delay for a point, if it has one. */
  delayFor(site: string, count: number): number {
    const { seed } = this.orders;
    if (seed === undefined || count >= DELAYED_OCCURRENCES) return 0;
    const draw = hashText(`${seed} ${ring.thread} ${site} ${count}`) / 2 ** 32 / DELAYED_SHARE;
    const ms = draw < 1 ? Math.ceil(LONGEST_DELAY_MS * draw ** 2) : 0;
    if (this.delayedMs + ms > (this.test ? min(MOST_DELAY_MS, this.patienceMs) : MOST_DELAY_MS)) return 0;
    this.delayedMs += ms;
    return ms;
  }

  /** The value about to be stored or read, where looking runs none of the program's code. */
  private peek(): [unknown] | undefined {
    const { object, key, stored } = operand ?? {};
    if (stored || !isObject(object) || kindOf(handleOf(object)) === ObjectKind.Proxy) return stored;
    if (object instanceof Map) return [Map.prototype.get.call(object, key)];
    const descriptor = isObject(key) ? undefined : getOwnPropertyDescriptor(object, key as PropertyKey);
    return descriptor && 'value' in descriptor ? [descriptor.value] : undefined;
  }
}
