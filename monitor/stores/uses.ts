/** Stage 2: what an operation made of a store's answer on its way to a later write. */
import { Flag, Op } from '../../vocabulary/events';
import { SiteFlag, SiteTrait } from '../../vocabulary/sites';
import { type Access, isCheck } from '../tasks/access';
import type { Operation, Window } from '../tasks/operations';
import { type StoreAccess, isEmpty } from './access';
import { plainName } from './sql/tree';

const MOST_EVENTS_SCANNED = 4096;
const MOST_EFFECTS = 8;
const MOST_FIELDS = 48;
const LAST_NAME = /([\w$]+)['"\]]*$/;

/** A read and a later write of one operation, to one place in a store. */
export class StoreWindow {
  private knownWay: Access[] | undefined;
  private knownEffects: Access[] | undefined;

  /** `operation` is seen from the closing. */
  constructor(
    readonly opening: StoreAccess,
    readonly closing: StoreAccess,
    readonly window: Window,
    readonly operation: Operation,
  ) {}

  get takesValue(): boolean {
    const { opening, openingSite, owner } = this.window;
    // A read that fails has no value to hand on. It counts only where the source puts a stand-in in its place.
    if (this.opening.call.reply?.failed && opening.site === openingSite)
      if (!this.writer.access.siteUnder(owner)?.value.includes(openingSite.index)) return false;
    return this.writer.takesValueFrom(opening);
  }

  /** A read that fails goes on in a `catch`, which is a branch too. */
  get isDecided(): boolean {
    const hasFailed = this.opening.call.reply?.failed === true && !this.takesValue;
    return hasFailed || this.operation.isDecidedBy(this.window.opening);
  }

  /** The columns of the answer that the write's values are made of. */
  get copiedColumns(): string[] {
    // `row.stock -= n` and `row.items.push(x)` change the row that is then saved.
    const isChanged = (field: Access): boolean =>
      this.way.some(
        (write) =>
          write.isWrite &&
          write.position > field.position &&
          (write.overlaps(field) || (write.position === field.position + 1 && write.has(Flag.Append))),
      );
    return this.columnsOf(this.fields.filter((field) => isChanged(field) || this.writer.takesValueFrom(field)));
  }

  /** The columns of the answer that decide whether the write is made. */
  get checkedColumns(): string[] {
    return this.columnsOf(this.checks);
  }

  /** Whether the check also decides what its function returns, or that it throws. */
  get isAnswered(): boolean {
    const { opening, openingSite } = this.window;
    return [opening.site, openingSite, ...this.checks.map(({ site }) => site)].some(
      ({ traits = 0 }) => traits & SiteTrait.Answers,
    );
  }

  /** Whether the operation returns what it found. */
  get isReturned(): boolean {
    return ((this.window.openingSite.traits ?? 0) & SiteTrait.Returned) !== 0;
  }

  /** Whether the closing's own answer is checked, which is a second look. */
  get isClosingChecked(): boolean {
    const { closing, owner } = this.window;
    return this.closing.tells === true && isCheck(closing.history, closing.position, owner);
  }

  /** Whether the operation catches a failure of the closing. */
  get isClosingCaught(): boolean {
    const { closing, closingSite } = this.window;
    const last = closing.levels.findIndex(({ site }) => site === closingSite);
    return closing.levels.slice(0, last + 1).some(({ site }) => (site.traits ?? 0) & SiteTrait.Caught);
  }

  /** The operation's other writes that rest on the answer, to a store or to memory that others use too. */
  get effects(): Access[] {
    return (this.knownEffects ??= this.findEffects());
  }

  /** A file that is renamed into place got its contents from an earlier write. */
  private get writer(): Operation {
    const { carrier } = this.closing;
    const isOnTheWay = carrier !== undefined && carrier > this.window.opening.position;
    return isOnTheWay ? this.operation.asAt(this.window.closing.at(carrier)) : this.operation;
  }

  /** The program's reads, on the way, of properties that are named as columns of the answer are. */
  private get fields(): Access[] {
    return this.way.filter((read) => read.isRead && this.columnsOf([read]).length > 0).slice(-MOST_FIELDS);
  }

  /** The operation's own accesses to memory between the two. */
  private get way(): Access[] {
    const { opening, closing, owner } = this.window;
    return (this.knownWay ??= this.operation
      .between(opening.position + 1, closing.position - 1)
      .filter((access) => access.isAt(SiteFlag.Selected) && !access.has(Flag.Stored) && access.siteUnder(owner)));
  }

  private get checks(): Access[] {
    return this.fields.filter((field) => this.operation.isDecidedBy(field));
  }

  private columnsOf(fields: readonly Access[]): string[] {
    const { opening, closing } = this;
    return fields.flatMap((field) => {
      const name = plainName(LAST_NAME.exec(field.site.text)?.[1] ?? '');
      // In `cart[sku]` the source does not name the field.
      if (closing.fields)
        return field.isAt(SiteFlag.Keyed) ? closing.fields : closing.fields.filter((own) => own === name);
      return [...opening.columnsBehind(name), ...(opening.columns?.includes(name) ? [name] : [])].filter((column) =>
        closing.sets.has(column),
      );
    });
  }

  private findEffects(): Access[] {
    const { opening, closing, closingSite, owner } = this.window;
    const { history } = opening;
    const candidates: Access[] = [];
    const last = Math.min(history.run.end, closing.position + MOST_EVENTS_SCANNED);
    for (let position = opening.position + 1; position <= last && candidates.length < MOST_EFFECTS; position++) {
      if (history.run.opOf(position) !== Op.Write || position === this.closing.carrier) continue;
      const write = opening.at(position);
      const site = write.isAt(SiteFlag.Selected) ? write.siteUnder(owner) : undefined;
      const isShared = (): boolean =>
        write.has(Flag.Stored) || !write.at(history.lastAccessTo(write.object)).siteUnder(owner);
      if (site && site !== closingSite && isShared()) candidates.push(write);
    }
    return candidates.filter((write) => {
      const operation = this.operation.asAt(write);
      const isAfterFailure = isEmpty(this.opening) && this.opening.call.reply?.failed;
      return isAfterFailure || operation.isDecidedBy(opening) || operation.takesValueFrom(opening);
    });
  }
}
