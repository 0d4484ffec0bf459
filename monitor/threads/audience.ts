/** Which detectors are shown an event. Most care for few sites, and a call to each for every event would double the cost. */
import type { Op } from '../../vocabulary/events';
import type { Site } from '../../vocabulary/sites';
import type { Space } from './space';
import type { Thread } from './thread';

/** One built-in specification. */
export interface Detector {
  /** Called before the thread takes in what the access reads. */
  onAccess?(position: number, thread: Thread, space: Space): void;
  /** Called once an event has its clock. */
  onEvent?(position: number, thread: Thread): void;
  /** Whether `onEvent` is to be called for such events. Without it, it is for all. */
  watches?(op: Op, site: Site): boolean;
  /** Called when a test or the program has ended, for what only the whole run can tell. */
  onEnd?(): void;
  /** Makes it announce again what it has announced before. */
  reset(): void;
}

/** Bound, since looking up one method on many classes is slow. */
type Watcher = NonNullable<Detector['onEvent']>;

const OP_BITS = 4;

export class Audience {
  readonly all: Detector[] = [];
  readonly ofAccesses: Detector[] = [];
  private readonly followers = new Set<Detector>();
  /** By site and operation. */
  private lists: (Watcher[] | undefined)[] = [];

  constructor(private readonly sites: readonly Site[] | undefined) {}

  add(...detectors: Detector[]): void {
    this.all.push(...detectors);
    this.ofAccesses.push(...detectors.filter((detector) => detector.onAccess));
    this.lists = [];
  }

  /** Shows a detector every event from now on, until the next test. */
  follow(detector: Detector): void {
    if (this.followers.size < this.followers.add(detector).size) this.lists = [];
  }

  reset(): void {
    this.followers.clear();
    this.lists = [];
    for (const detector of this.all) detector.reset();
  }

  of(op: Op, site: number): Watcher[] {
    const key = this.sites ? (site << OP_BITS) | op : 0;
    return this.lists[key] ?? this.list(key, op, site);
  }

  private list(key: number, op: Op, site: number): Watcher[] {
    const watches = (detector: Detector): boolean =>
      !this.sites || !detector.watches || this.followers.has(detector) || detector.watches(op, this.sites[site]);
    while (this.lists.length < key) this.lists.push(undefined);
    return (this.lists[key] = this.all
      .filter((detector) => detector.onEvent && watches(detector))
      .map((detector) => detector.onEvent!.bind(detector)));
  }
}
