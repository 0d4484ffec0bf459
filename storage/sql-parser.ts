/** The SQL parser, which is sqlparser-rs in WebAssembly. It is loaded with the first statement. */
import { readFileSync } from 'node:fs';
import type { Dialect } from '../vocabulary/stores';

interface Parser {
  initSync(options: { module: Buffer }): void;
  parse_sql_to_json_string(dialect: string, sql: string): string;
}

let parser: Parser | undefined;

/** Returns the syntax trees of the statements, or throws. */
export function parseSql(dialect: Dialect, sql: string): unknown[] {
  if (!parser) {
    parser = require(`${__dirname}/sql-parser.js`) as Parser;
    parser.initSync({ module: readFileSync(`${__dirname}/sql-parser.wasm`) });
  }
  return JSON.parse(parser.parse_sql_to_json_string(dialect === 'postgres' ? 'postgresql' : dialect, sql)) as unknown[];
}
