import { type Op, isAtomic, isWrite } from '../events';
import type { Run } from '../run';
import type { Cell } from './episodes';
import { Footprint } from './footprint';

/** The accesses of one thread, of one kind and from one site, to one space. */
export class Group extends Footprint {
  constructor(run: Run, readonly thread: number, readonly site: number, readonly op: Op, readonly atomicWidth: number) {
    super(run);
  }
}

/** What is remembered of one shared buffer, or of one variable of a trace. */
export class Space {
  readonly writers: Footprint;
  reads: Group[] = [];
  writes: Group[] = [];
  cells: Map<number, Cell> | undefined = undefined;
  latest = 0;

  constructor(private readonly run: Run) {
    this.writers = new Footprint(run);
  }

  groupOf(thread: number, site: number, op: Op, width: number): Group {
    const groups = isWrite(op) ? this.writes : this.reads;
    const atomicWidth = isAtomic(op) ? width : 0;
    for (let i = 0; i < groups.length; i++) {
      const group = groups[i];
      if (group.thread === thread && group.site === site && group.op === op && group.atomicWidth === atomicWidth) return group;
    }
    const group = new Group(this.run, thread, site, op, atomicWidth);
    groups.push(group);
    return group;
  }

  forget(): void {
    const { horizon } = this.run;
    this.reads = this.reads.filter((group) => group.latest >= horizon);
    this.writes = this.writes.filter((group) => group.latest >= horizon);
    for (const footprint of [this.writers, ...this.reads, ...this.writes]) footprint.forget();
    for (const [offset, cell] of this.cells ?? []) if (cell.latest < horizon) this.cells!.delete(offset);
  }
}
