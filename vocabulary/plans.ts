/** How to steer another run of the program. Positions mean nothing there, so places are named by site and by count. */
import { idOf } from './hash';
import type { Site } from './sites';

/** The access that a thread makes at a site after `count` like ones. */
export interface Point {
  thread: number;
  site: string;
  count: number;
  /** In words, with its source line. */
  where: string;
  /** The byte of shared memory that it touches, where a site can touch others. */
  offset?: number;
  /**
   * Set when it takes a lock off this resting value. `site` then names the whole function, and only successes
   * are counted, since the tries differ from run to run.
   */
  takes?: number;
}

/** Blocks a thread before an access. */
export interface ThreadHold {
  kind: 'thread';
  at: Point;
  until: Point[];
  /** The opening of its window, which is only shown. */
  after?: Point;
  /** The thread that was waited for pauses after its write, so that the held one reads a half-done update. */
  goesFirst?: boolean;
  ms?: number;
}

/** Holds back what a call waits for once it has opened a window, until another task has got inside. */
export interface WindowHold {
  kind: 'window';
  at: Point;
  /** The site, in the call that owns the window, that leads to the opening. */
  level: string;
  /** That site is in a callback of the owner's. */
  isCarried?: boolean;
  until: Point[];
  closing: Point;
}

/** Holds back one timer or I/O completion. `at.site` names the chain of calls that asked for it. */
export interface CompletionHold {
  kind: 'completion';
  at: Point;
  until: Point[];
  /** Held until another timer of this length is due, which then runs right after it. */
  untilTimer?: number;
  /** In words, the access that the hold makes late. */
  late?: string;
  ms?: number;
}

export type Hold = ThreadHold | WindowHold | CompletionHold;

export interface TestId {
  file: string;
  name: string;
}

export function keyOfTest({ file, name }: TestId): string {
  return `${file}\n${name}`;
}

export interface Plan {
  holds: Hold[];
  /** Under a test runner it applies to this test alone, and counts from its start. */
  test?: string;
  /** The test's file. Without it, the plan is for any test of that name. */
  file?: string;
  /** How long its holds wait at most. */
  patienceMs?: number;
}

/** No line or column, so that edits elsewhere in the file leave it alone. */
export function identityOf({ file, name, kind, text, occurrence }: Site): string {
  return [file, name, kind, text, occurrence].join('\0');
}

const keys = new WeakMap<Site, string>();

export function siteKey(site: Site): string {
  if (!keys.has(site)) keys.set(site, idOf('site', [identityOf(site)]));
  return keys.get(site)!;
}

export function functionKey({ file, name }: Site): string {
  return idOf('function', [`${file}\0${name}`]);
}

export const LONGEST_STACK_KEY = 6;

export function stackKey(sites: readonly Site[]): string {
  return idOf('stack', [sites.slice(0, LONGEST_STACK_KEY).map(siteKey).join()]);
}

/** One line may send several statements, as an ORM's `save` does, so a call to a store is named by its verb too. */
export function storeCallKey(sites: readonly Site[], verb: string): string {
  return idOf(verb, [stackKey(sites)]);
}

export function wordsFor({ text, file, line }: Site): string {
  return `${text === '' ? '' : `${text} at `}${file}:${line}`;
}

/** Tells holds apart by what they do, whatever the count. */
export function planId({ holds, test }: Plan): string {
  return idOf(test ?? '', [
    holds
      .map(({ kind, at, until }) => [
        kind,
        at.thread,
        at.site,
        at.offset,
        Math.min(at.count, 2),
        ...until.map(({ site }) => site),
      ])
      .join(),
  ]);
}
