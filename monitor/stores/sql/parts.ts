/** What a statement does to each table that it names, whatever its values are. */
import type { Effect } from '../../../vocabulary/stores';
import {
  type Column,
  type Slot,
  type Tree,
  bare,
  columnsIn,
  equalitiesIn,
  functionsIn,
  isQuery,
  partsOf,
  plainName,
  slotOf,
  slotsIn,
  tableNameOf,
  walk,
} from './tree';

export interface Part {
  effect: Effect;
  table: string;
  where: [column: string, values: Slot[]][];
  /** Every column of its predicate. */
  tested: string[];
  /** By the name in the result, the columns that it is made of. With `*` the others stand for themselves. */
  outputs: Map<string, string[]>;
  hasStar: boolean;
  isSorted: boolean;
  /** The result's rows are this table's. */
  isResult: boolean;
  /** An INSERT without a list of columns has their positions for names. No values means that they are not known. */
  sets: [column: string, values: Slot[]][];
  /** The columns whose new value is worked out from the old. */
  builtOn: string[];
  locks: boolean;
  /** An INSERT that gives way to, or updates, a row with the same key. */
  isUpsert: boolean;
  /** For an advisory lock: the values that make up its key. */
  key?: Slot[];
}

interface Source {
  table: string;
  alias: string;
}

export const ADVISORY_LOCKS = '(advisory locks)';
const AGGREGATE = /^(?:count|sum|max|min|avg|total|bool_and|bool_or|every)$/;
const ADVISORY = /^(?:pg_(?:try_)?advisory_(?:xact_)?(?:un)?lock(?:_shared|_all)?|get_lock|release_lock)$/;

function part(effect: Effect, table: string, more: Partial<Part>): Part {
  const flags = { hasStar: false, isSorted: false, isResult: false, locks: false, isUpsert: false };
  return { effect, table, where: [], tested: [], outputs: new Map(), sets: [], builtOn: [], ...flags, ...more };
}

class Reader {
  readonly parts: Part[] = [];
  /** The names that WITH has given to queries. */
  private readonly views = new Set<string>();

  statement({ Query, Insert, Update, Delete }: Tree): void {
    if (Query) this.query(Query, 'reads', true);
    if (Insert) this.insert(Insert);
    if (Update) this.change(Update, Update.table, Update.assignments);
    if (Delete) this.change(Delete, Delete.from, undefined);
  }

  private query(query: Tree, effect: Effect, isResult: boolean): void {
    for (const { alias, query: inner } of query.with?.cte_tables ?? []) {
      this.query(inner, effect, false);
      this.views.add(alias.name.value);
    }
    this.body(query.body, query, effect, isResult);
  }

  private body(body: Tree, query: Tree, effect: Effect, isResult: boolean): void {
    if (body.Select) this.select(body.Select, query, effect, isResult);
    else if (body.Query) this.query(body.Query, effect, isResult);
    else if (body.SetOperation)
      for (const side of ['left', 'right']) this.body(body.SetOperation[side], query, effect, false);
    else if (body.Values) this.subqueries(body, effect);
    else this.statement(body.Insert ?? body.Update ?? body.Delete ?? {});
  }

  private select({ projection, from, selection, having }: Tree, query: Tree, given: Effect, isResult: boolean): void {
    const calls = functionsIn(projection);
    const effect = calls.some(({ name }) => AGGREGATE.test(name)) ? 'counts' : given;
    const sources = this.sourcesIn(from);
    for (const source of sources) {
      const outputs = new Map<string, string[]>();
      for (const { UnnamedExpr, ExprWithAlias } of projection) {
        const columns = this.ownColumns(columnsIn(UnnamedExpr ?? ExprWithAlias?.expr), source);
        if (columns.length > 0) outputs.set(ExprWithAlias ? plainName(ExprWithAlias.alias.value) : columns[0], columns);
      }
      this.parts.push(
        part(effect, source.table, {
          ...this.predicate(selection, source, sources.length === 1),
          outputs,
          hasStar: projection.some((item: Tree) => item.Wildcard ?? item.QualifiedWildcard),
          isSorted: Boolean(query.order_by),
          isResult: isResult && sources.length === 1,
          locks: query.locks.length > 0,
        }),
      );
    }
    for (const { name, args } of functionsIn([projection, selection]).filter((call) => ADVISORY.test(call.name)))
      this.parts.push(part('claims', ADVISORY_LOCKS, { key: slotsIn(name === 'get_lock' ? args[0] : args) }));
    this.subqueries([projection, from, selection, having], effect);
  }

  private change(statement: Tree, target: Tree, assignments: Tree[] | undefined): void {
    const [source, ...others] = this.sourcesIn(target);
    const isAlone = others.length === 0 && !statement.using && (!assignments || !statement.from);
    const written = this.assignments(assignments ?? []);
    const effect = !assignments ? 'removes' : written.builtOn.length > 0 ? 'adds' : 'replaces';
    if (source)
      this.parts.push(
        part(effect, source.table, { ...this.predicate(statement.selection, source, isAlone), ...written }),
      );
    this.subqueries([statement.selection, assignments, statement.from, statement.using], 'reads');
  }

  private insert(insert: Tree): void {
    const table = tableNameOf(insert.table.TableName);
    const rows: Tree[][] = (insert.source?.body.Values?.rows ?? []).map(({ content }: Tree) => content);
    const named: string[] = insert.columns.map((name: Tree) => plainName(partsOf(name).at(-1)!));
    const columns = named.length > 0 ? named : (rows[0] ?? []).map((_, i) => String(i));
    const isDefault = (value: Tree): boolean => /^default$/i.test(bare(value)?.Identifier?.value ?? '');
    const sets: Part['sets'] = columns.flatMap((column, i): Part['sets'] =>
      rows.length > 0 && isDefault(rows[0][i]) ? [] : [[column, rows.map((row) => slotOf(row[i]) ?? -1)]],
    );
    sets.push(...this.assignments(insert.assignments ?? []).sets);
    const { OnConflict, DuplicateKeyUpdate } = insert.on ?? {};
    const update = OnConflict?.action.DoUpdate;
    const assignments = update?.assignments ?? DuplicateKeyUpdate;
    if (assignments || insert.replace_into || insert.or === 'Replace') {
      const written = assignments ? this.assignments(assignments) : { sets: sets.slice(1), builtOn: [] };
      const where = sets.filter(([column]) => !written.sets.some(([other]) => other === column));
      const key = OnConflict?.conflict_target?.Columns?.columns.map(({ value }: Tree) => plainName(value));
      this.parts.push(
        part(written.builtOn.length > 0 ? 'adds' : 'replaces', table, {
          ...written,
          where: key ? sets.filter(([column]) => key.includes(column)) : where,
          tested: columnsIn(update?.selection).map(({ name }) => name),
          isUpsert: true,
        }),
      );
    } else
      this.parts.push(
        part('inserts', table, { sets, isUpsert: Boolean(OnConflict || insert.ignore || insert.or === 'Ignore') }),
      );
    this.subqueries(insert.source, 'reads');
  }

  private assignments(assignments: Tree[]): Pick<Part, 'sets' | 'builtOn'> {
    const all = assignments.flatMap(({ target, value }) =>
      (target.Tuple ?? [target.ColumnName]).map((name: Tree) => ({ column: plainName(partsOf(name).at(-1)!), value })),
    );
    // `excluded.n` and `VALUES(n)` are what the statement brings, and not what the row holds.
    const isBuiltOn = ({ column, value }: Tree): boolean =>
      !/^values$/.test(functionsIn(bare(value))[0]?.name ?? '') || bare(value).BinaryOp
        ? columnsIn(value).some(({ table, name }) => name === column && table !== 'excluded')
        : false;
    return {
      sets: all.map(({ column, value }) => [column, [slotOf(value) ?? -1]]),
      builtOn: all.filter(isBuiltOn).map(({ column }) => column),
    };
  }

  private predicate(selection: Tree, source: Source, isAlone: boolean): Pick<Part, 'where' | 'tested'> {
    const isOwn = ({ table }: Column): boolean => (table === undefined ? isAlone : table === source.alias);
    return {
      where: equalitiesIn(selection).flatMap(([column, slots]): Part['where'] =>
        isOwn(column) ? [[column.name, slots]] : [],
      ),
      tested: this.ownColumns(columnsIn(selection), source),
    };
  }

  private ownColumns(columns: Column[], { alias }: Source): string[] {
    return columns.filter(({ table }) => table === undefined || table === alias).map(({ name }) => name);
  }

  private sourcesIn(from: Tree): Source[] {
    const sources: Source[] = [];
    walk(from, (node) => {
      const { name, alias, args } = node.Table ?? {};
      if (name && !args && !this.views.has(tableNameOf(name)))
        sources.push({ table: tableNameOf(name), alias: (alias?.name.value ?? partsOf(name).at(-1)).toLowerCase() });
      return !isQuery(node);
    });
    return sources;
  }

  private subqueries(tree: Tree, effect: Effect): void {
    walk(tree, (node) => {
      if (node.Exists) this.query(node.Exists.subquery, 'tests', false);
      else if (isQuery(node)) this.query(node, effect, false);
      else return true;
      return false;
    });
  }
}

export function partsOfStatement(statement: Tree): Part[] {
  const reader = new Reader();
  reader.statement(statement);
  return reader.parts;
}
