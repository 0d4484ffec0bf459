/** Takes the values out of a statement before it leaves the program's thread. Parsing it is the monitor's job. */
import { type Dialect, STRING_MARK, VALUE_MARK } from '../../../vocabulary/stores';
import { hashOf } from './values';

/** A literal's hash, or the position or the name of a parameter. */
export type Slot = { hash: number } | { parameter: number | string };

export interface Masked {
  text: string;
  slots: Slot[];
}

const WORD = /[\p{L}_][\p{L}\p{N}_$]*/u.source;
const NUMBER = /0[xX][\da-fA-F]+|(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][+-]?\d+)?/.source;
const SPACE = /\s+|--[^\n]*|\/\*[^]*?(?:\*\/|$)/.source;
// A string that is never closed is still a value.
const PLAIN_STRING = /[nNxXbB]?'[^']*(?:''[^']*)*'?/.source;
const ESCAPED_STRING = /'[^'\\]*(?:(?:''|\\[^])[^'\\]*)*'?/.source;
const QUOTED = /"[^"]*(?:""[^"]*)*"/.source;

function scanner(space: string, strings: string[], parameter: string, names: string[]): RegExp {
  const parts = [`(?:${space})+`, strings.join('|'), parameter, [...names, WORD].join('|'), NUMBER];
  return new RegExp(parts.map((part, i) => `(?<part${i}>${part})`).join('|'), 'gu');
}

const SCANNERS: Record<Dialect, RegExp> = {
  postgres: scanner(
    SPACE,
    [`[eE]${ESCAPED_STRING}`, PLAIN_STRING, /\$(?<tag>[A-Za-z_]\w*|)\$[^]*?(?:\$\k<tag>\$|$)/.source],
    '\\$\\d+',
    [QUOTED],
  ),
  mysql: scanner(
    `${SPACE.replace('--', '--(?=\\s)')}|#[^\\n]*`,
    [`[nNxXbB]?${ESCAPED_STRING}`, ESCAPED_STRING.replaceAll("'", '"')],
    '\\?',
    ['`[^`]*`'],
  ),
  sqlite: scanner(SPACE, [PLAIN_STRING], '\\?\\d*|[:@$]\\w+', [QUOTED, '`[^`]*`', '\\[[^\\]]*\\]']),
};
/** The only strings that are kept, since they say how transactions behave. */
const ISOLATION_LEVEL = /^'(?:read[ -](?:un)?committed|repeatable[ -]read|serializable)'$/i;
const SETS_ISOLATION = /^\s*set\b[^']*isolation/i;

function contentsOf(literal: string): string {
  const quote = literal.at(-1)!;
  if (quote === '$') return literal.replace(/^\$\w*\$|\$\w*\$$/g, '');
  return literal.slice(literal.indexOf(quote) + 1, -1).replace(/''|\\['"\\]/g, (pair) => pair[1]);
}

export function mask(dialect: Dialect, sql: string): Masked {
  const pattern = SCANNERS[dialect];
  const slots: Slot[] = [];
  let [text, end, next] = ['', 0, 0];
  pattern.lastIndex = 0;
  for (let token = pattern.exec(sql); token; token = pattern.exec(sql)) {
    const { part0: space, part1: string, part2: parameter, part3: name } = token.groups!;
    if (name !== undefined || (string !== undefined && ISOLATION_LEVEL.test(string) && SETS_ISOLATION.test(sql)))
      continue;
    text += sql.slice(end, token.index) + (space !== undefined ? ' ' : string !== undefined ? STRING_MARK : VALUE_MARK);
    end = pattern.lastIndex;
    if (parameter === '?') slots.push({ parameter: next++ });
    else if (parameter !== undefined)
      slots.push({ parameter: /^.\d+$/.test(parameter) ? Number(parameter.slice(1)) - 1 : parameter });
    else if (space === undefined) slots.push({ hash: hashOf(string === undefined ? token[0] : contentsOf(string)) });
  }
  return { text: (text + sql.slice(end)).trim(), slots };
}
