/** What the run's own CREATE and ALTER statements have shown of the tables. The agent never asks the server. */
import { type Tree, columnsIn, plainName, tableNameOf } from './tree';

export interface Table {
  columns: string[];
  /** The columns of each unique index, primary key or exclusion constraint. */
  keys: string[][];
  primary?: string[];
  /** The columns that a CHECK or UNSIGNED keeps within bounds. */
  bounded: string[];
}

function namesIn(tree: Tree): string[] {
  return columnsIn(tree).map(({ name }) => name);
}

function addConstraint(table: Table, constraint: Tree, column?: string): void {
  const key = constraint.Unique ?? constraint.PrimaryKey;
  if (key) table.keys.push(column === undefined ? namesIn(key.columns) : [column]);
  if (constraint.PrimaryKey) table.primary = table.keys.at(-1);
  // It forbids overlaps, whichever columns a check for them goes by.
  if (constraint.Exclude) table.keys.push([]);
  if (constraint.Check) table.bounded.push(...namesIn(constraint.Check));
}

function addColumn(table: Table, { name, data_type: type, options }: Tree): void {
  const column = plainName(name.value);
  table.columns.push(column);
  if (/Unsigned/.test(JSON.stringify(type))) table.bounded.push(column);
  for (const { option } of options) addConstraint(table, option, column);
}

const MOST_TABLES = 10_000;

export class Schema {
  private readonly tables = new Map<string, Table>();

  of(server: number, name: string): Table | undefined {
    return this.tables.get(`${server} ${name.toLowerCase()}`);
  }

  /** For a table that something has changed in a way that is not understood. */
  forget(server: number, mentions: (name: string) => boolean): void {
    for (const key of this.tables.keys())
      if (key.startsWith(`${server} `) && mentions(key.split(/[ .]/).at(-1)!)) this.tables.delete(key);
  }

  learn(server: number, { CreateTable, CreateIndex, AlterTable }: Tree): void {
    const name = tableNameOf((CreateTable ?? AlterTable)?.name ?? CreateIndex?.table_name ?? []).toLowerCase();
    const known = this.of(server, name);
    if (CreateTable?.columns.length > 0 && !(known && CreateTable.if_not_exists)) {
      const table: Table = { columns: [], keys: [], bounded: [] };
      for (const column of CreateTable.columns) addColumn(table, column);
      for (const constraint of CreateTable.constraints) addConstraint(table, constraint);
      if (this.tables.set(`${server} ${name}`, table).size > MOST_TABLES)
        this.tables.delete(this.tables.keys().next().value!);
    }
    if (known && CreateIndex?.unique) known.keys.push(namesIn(CreateIndex.columns));
    for (const { AddConstraint, AddColumn, RenameTable, RenameColumn } of (known && AlterTable?.operations) || []) {
      if (AddConstraint) addConstraint(known!, AddConstraint.constraint);
      if (AddColumn) addColumn(known!, AddColumn.column_def);
      if (RenameTable || RenameColumn) this.tables.delete(`${server} ${name}`);
    }
  }
}
