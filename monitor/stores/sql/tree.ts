/** Questions about the syntax trees of sqlparser-rs, in which each node is an object with its kind as its one key. */
import { Value } from '../../../vocabulary/tasks';

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- the parser's trees come as plain JSON
export type Tree = any;

/** The index of one of a query's values, or the hash of a constant such as NULL. */
export type Slot = number | { constant: number };

export interface Column {
  /** The table or its alias, if the statement says. */
  table: string | undefined;
  name: string;
}

/** One spelling for `used_at`, `"usedAt"` and a row's `usedAt`. */
export function plainName(name: string): string {
  return name.toLowerCase().replaceAll('_', '');
}

export function partsOf(name: Tree): string[] {
  return name.map((part: Tree) => (part.Identifier ?? part).value ?? '');
}

export function tableNameOf(name: Tree): string {
  return partsOf(name)
    .filter((part, i, all) => i === all.length - 1 || !/^(?:public|main)$/i.test(part))
    .join('.');
}

/** Visits each node, and goes inside those for which `visit` does not return false. */
export function walk(tree: Tree, visit: (node: Tree) => boolean | void): void {
  if (typeof tree !== 'object' || tree === null || visit(tree) === false) return;
  for (const key in tree) if (key !== 'span') walk(tree[key], visit);
}

export function isQuery(node: Tree): boolean {
  return node.body !== undefined && node.locks !== undefined;
}

export function bare(expression: Tree): Tree {
  const inner = expression?.Nested ?? expression?.Cast?.expr ?? expression?.Collate?.expr;
  return inner ? bare(inner) : expression;
}

export function columnOf(expression: Tree): Column | undefined {
  const { Identifier, CompoundIdentifier } = bare(expression) ?? {};
  const parts = Identifier ? [Identifier.value] : CompoundIdentifier && partsOf(CompoundIdentifier);
  return parts && { table: parts.at(-2)?.toLowerCase(), name: plainName(parts.at(-1)) };
}

/** The columns that an expression mentions, outside its subqueries. */
export function columnsIn(expression: Tree): Column[] {
  const columns: Column[] = [];
  walk(expression, (node) => {
    if (node.Function) columns.push(...columnsIn(node.Function.args));
    else if (node.Identifier || node.CompoundIdentifier) columns.push(columnOf(node)!);
    else return !isQuery(node);
    return false;
  });
  return columns;
}

export function functionsIn(expression: Tree): { name: string; args: Tree[] }[] {
  const calls: { name: string; args: Tree[] }[] = [];
  walk(expression, (node) => {
    if (node.Function)
      calls.push({
        name: partsOf(node.Function.name).at(-1)!.toLowerCase(),
        args: node.Function.args?.List?.args ?? [],
      });
    return !isQuery(node);
  });
  return calls;
}

/** Each value of the text was replaced by its index. */
export function slotOf(expression: Tree): Slot | undefined {
  const value = bare(expression)?.Value?.value;
  if (value === 'Null') return { constant: Value.Null };
  if (value?.Boolean !== undefined) return { constant: value.Boolean ? Value.True : Value.False };
  const index = value?.Number?.[0] ?? value?.SingleQuotedString;
  return index === undefined ? undefined : Number(index);
}

export function slotsIn(expression: Tree): Slot[] {
  const slots: Slot[] = [];
  walk(expression, (node) => void (node.Value && slots.push(slotOf(node) ?? -1)));
  return slots;
}

/** The columns that a predicate fixes to one value, or to one of a list. */
export function equalitiesIn(predicate: Tree): [Column, Slot[]][] {
  const { BinaryOp, In, AnyOp, IsNull, IsTrue, IsFalse, UnaryOp, Identifier, CompoundIdentifier } =
    bare(predicate) ?? {};
  const fixes = (side: Tree, slots: (Slot | undefined)[]): [Column, Slot[]][] =>
    columnOf(side) && !slots.includes(undefined) ? [[columnOf(side)!, slots as Slot[]]] : [];
  if (BinaryOp?.op === 'And') return [...equalitiesIn(BinaryOp.left), ...equalitiesIn(BinaryOp.right)];
  if (BinaryOp?.op === 'Eq')
    return [...fixes(BinaryOp.left, [slotOf(BinaryOp.right)]), ...fixes(BinaryOp.right, [slotOf(BinaryOp.left)])];
  if (In?.target?.List && !In.negated) return fixes(In.expr, In.target.List.map(slotOf));
  if (AnyOp?.compare_op === 'Eq') return fixes(AnyOp.left, [slotOf(AnyOp.right)]);
  if (IsNull) return fixes(IsNull, [{ constant: Value.Null }]);
  if (IsFalse || UnaryOp?.op === 'Not') return fixes(IsFalse ?? UnaryOp.expr, [{ constant: Value.False }]);
  return IsTrue || Identifier || CompoundIdentifier ? fixes(IsTrue ?? predicate, [{ constant: Value.True }]) : [];
}
