/** All the shared buffers or variables of a run: it files each access under its own, and forgets the old ones. */
import { Flag, isAtomic, isWrite } from '../../vocabulary/events';
import type { Site } from '../../vocabulary/sites';
import type { Budget } from '../budget';
import { linkAlike } from './held';
import type { ThreadRun } from './run';
import { isOfLibrary } from './sites';
import { type Group, Space } from './space';

const DENSE_SPACES = 4096;
/** A space that is no longer in use costs about as much as this many events. */
const EVENTS_PER_SPACE = 4;

export class Spaces {
  private readonly all = new Map<number, Space>();
  /** The same spaces again, for the quick look-up of low numbers. */
  private readonly dense = new Array<Space | undefined>(DENSE_SPACES).fill(undefined);
  private readonly writers: number[] = [];

  constructor(
    private readonly run: ThreadRun,
    private readonly sites: readonly Site[] | undefined,
    private readonly isScalar: boolean,
  ) {}

  get(id: number): Space {
    let space = id < DENSE_SPACES ? this.dense[id] : this.all.get(id);
    if (space) return space;
    this.all.set(id, (space = new Space(this.run)));
    if (id < DENSE_SPACES) this.dense[id] = space;
    return space;
  }

  /** Compiled libraries have thousands of sites that race only with others. They share groups, as those of a trace do. */
  groupOf(position: number, space: Space): Group {
    const { run, sites } = this;
    const site = run.siteOf(position);
    const isLibrary = sites !== undefined && isOfLibrary(sites[site]);
    const key = this.isScalar || isLibrary ? 0 : site;
    return space.groupOf(run.threadOf(position), key, run.opOf(position), run.widthOf(position), isLibrary);
  }

  remember(position: number, space: Space): void {
    const { run } = this;
    const group = this.groupOf(position, space);
    group.summarise(position);
    linkAlike(run, position, group.add(position));
    if (isWrite(run.opOf(position))) space.writers.add(position);
    if (position > space.latest) space.latest = position;
  }

  /** Remembers the atomic operations that were deferred, if an access to these bytes needs them. */
  recall(id: number, lo: number, hi: number): void {
    const { run } = this;
    const space = this.get(id);
    const from = space.resume(lo, hi);
    for (let position = Math.max(from, run.horizon); from !== 0 && position <= run.end; position++) {
      if (run.spaceOf(position) !== id || !run.has(position, Flag.Deferred)) continue;
      run.removeFlags(position, Flag.Deferred);
      this.remember(position, space);
    }
  }

  /** The last writers of a cell's bytes, newest first, unless they are atomic operations on that very cell. */
  plainWritersOf(space: Space, lo: number, width: number): number[] | undefined {
    const { run, writers } = this;
    space.writers.collect(lo, lo + width, run.horizon - 1, writers);
    if (writers.length === 0) return undefined;
    if (writers.length > 1 || !isAtomic(run.opOf(writers[0])) || run.widthOf(writers[0]) !== width)
      return writers.splice(0).sort((a, b) => b - a);
    writers.pop();
    return undefined;
  }

  forget(budget: Budget): void {
    const { run, all } = this;
    for (const [id, space] of all) {
      space.forget();
      if (space.latest >= run.horizon || all.size <= run.capacity / EVENTS_PER_SPACE) continue;
      all.delete(id);
      if (id < DENSE_SPACES) this.dense[id] = undefined;
      budget.note('spaces', () => [
        'The run has more shared variables or buffers than the memory budget holds, so the oldest were forgotten',
        'Raise SLICE_MEMORY_MB.',
      ]);
    }
  }
}
