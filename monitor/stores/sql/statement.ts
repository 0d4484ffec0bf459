/** Reads the text of a query once, whatever values it is later sent with. */
import { type Dialect, STRING_MARK, VALUE_MARK } from '../../../vocabulary/stores';
import { type Part, partsOfStatement } from './parts';
import type { Tree } from './tree';

export type ParseSql = (dialect: Dialect, sql: string) => unknown[];

export type Step =
  | { kind: 'data'; parts: Part[] }
  | { kind: 'schema'; tree: Tree }
  /** It is about the session or its transaction. `firstValue` is the index of its first value. */
  | { kind: 'control'; text: string; firstValue: number }
  /** It may have changed the rules of the tables that it names. */
  | { kind: 'obscure'; text: string }
  | { kind: 'unread'; text: string };

const LONGEST_SHOWN = 300;
const MARKS = new RegExp(`[${STRING_MARK}${VALUE_MARK}]`, 'g');
const CONTROL = /^(?:begin|start transaction|commit|end|rollback|abort|set|lock|unlock)\b/i;
const SCHEMA = /^(?:create (?:\w+ ){0,2}(?:table|index)|alter table)\b/i;
const PROGRAM = /^create (?:\S+ ){0,3}(?:trigger|rule|procedure|function)\b/i;
/** These read and write no rows of the program's own. */
const IDLE =
  /^(?:show|pragma|(?:un)?listen|notify|comment|grant|revoke|vacuum|analy[sz]e|explain|create|alter|drop|truncate|deallocate|discard|reset|use|savepoint|release|describe|reindex|checkpoint|close|fetch|attach|detach)\b|^(?:select|with)\b.*\b(?:pg_catalog|pg_(?:class|type|namespace|index|enum|tables|attribute)|information_schema|sqlite_master|sqlite_schema)\b|^$/i;

export function shown(text: string): string {
  const plain = text.replace(MARKS, '?');
  return plain.length > LONGEST_SHOWN
    ? `${plain.slice(0, LONGEST_SHOWN / 2)} … ${plain.slice(-LONGEST_SHOWN / 2)}`
    : plain;
}

/** The parser knows two kinds of row lock, and the others lock as well as those do. */
function withPlainLocks(sql: string): string {
  return sql
    .replace(/\bfor no key update\b/gi, 'for update')
    .replace(/\bfor key share\b|\block in share mode\b/gi, 'for share');
}

export function stepsOf(dialect: Dialect, text: string, parse: ParseSql): Step[] {
  let next = 0;
  // The body of a trigger has semicolons of its own.
  const pieces = text.replace(/\b(create (?:\S+ ){0,3}trigger\b[^;]*?\bbegin)\b.*?; ?end\b/gi, '$1').split(';');
  return pieces.flatMap((piece): Step[] => {
    const [own, firstValue] = [piece.trim(), next];
    const sql = own.replace(MARKS, (mark) => (mark === STRING_MARK ? `'${next++}'` : `${next++}`));
    if (CONTROL.test(own)) return [{ kind: 'control', text: own, firstValue }];
    if (PROGRAM.test(own)) return [{ kind: 'obscure', text: own }];
    if (!SCHEMA.test(own) && IDLE.test(own)) return [];
    try {
      const [tree] = parse(dialect, withPlainLocks(sql)) as Tree[];
      if (SCHEMA.test(own)) return [{ kind: 'schema', tree }];
      if (tree.Query ?? tree.Insert ?? tree.Update ?? tree.Delete)
        return [{ kind: 'data', parts: partsOfStatement(tree) }];
    } catch {
      // It is named under limits.
    }
    return [{ kind: 'unread', text: own }];
  });
}
