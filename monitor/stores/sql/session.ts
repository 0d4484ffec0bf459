/** One connection to a database: its transaction, and the isolation level of that. */
import type { Query } from '../../../vocabulary/stores';
import { Value } from '../../../vocabulary/tasks';
import { Isolation, type Transaction } from '../access';

function levelIn(text: string = ''): Isolation | undefined {
  if (/serializable/i.test(text)) return Isolation.Serializable;
  if (/repeatable/i.test(text)) return Isolation.Repeatable;
  return /^read$|committed/i.test(text) ? Isolation.Committed : undefined;
}

export class SqlSession {
  transaction: Transaction | undefined;
  private standard: Isolation | undefined;
  /** MySQL sets the level before the transaction begins. */
  private next: Isolation | undefined;
  private commitsByItself = true;

  /** Call it for each statement that reads or writes rows. */
  enter(query: Query, turn: number): Transaction | undefined {
    if (!this.transaction && !this.commitsByItself) this.begin(query, '', turn);
    return this.transaction;
  }

  /** Returns whether the statement locks the whole database, or lets it go. */
  control(query: Query, text: string, value: unknown, position: number, turn: number): boolean {
    const { transaction } = this;
    if (/^(?:begin|start)/i.test(text)) this.begin(query, text, turn);
    else if (/^set\b/i.test(text)) this.set(query, text, value);
    else if (transaction && /^(?:commit|end|rollback|abort)\b(?!.*\bto\b)/i.test(text)) {
      transaction.end = position;
      transaction.isRolledBack = /^(?:rollback|abort)/i.test(text);
      this.transaction = undefined;
    }
    return /^(?:lock|unlock|begin (?:immediate|exclusive))/i.test(text);
  }

  private begin(query: Query, text: string, turn: number): void {
    const isExclusive = query.store === 'sqlite' || /exclusive/i.test(text);
    const asked = isExclusive
      ? Isolation.Serializable
      : (levelIn(text) ?? this.next ?? this.standard ?? levelIn(query.isolation));
    this.next = undefined;
    this.transaction ??= {
      level: asked ?? (query.store === 'mysql' ? Isolation.Repeatable : Isolation.Committed),
      isLevelAssumed: asked === undefined,
      checksSnapshots: query.store === 'postgres' || query.checksSnapshots === true,
      lastTurn: turn,
      end: Infinity,
      isRolledBack: false,
      locks: [],
    };
  }

  private set({ store }: Query, text: string, value: unknown): void {
    if (/autocommit/i.test(text)) this.commitsByItself = value !== Value.False && !/\boff\b/i.test(text);
    const level = /isolation/i.test(text) ? levelIn(text) : undefined;
    if (level === undefined) return;
    if (/session|default_|global/i.test(text) || (store === 'mysql' && text.includes('='))) this.standard = level;
    else if (this.transaction) Object.assign(this.transaction, { level, isLevelAssumed: false });
    else if (store === 'mysql') this.next = level;
  }
}
