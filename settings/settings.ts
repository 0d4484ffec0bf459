import { existsSync, readFileSync } from 'node:fs';
import { isAbsolute, join, normalize, relative, resolve } from 'node:path';
import { DEFAULT_EXCLUDE } from '../instrument/selection';
import { readReport, warnOfOtherFolder } from '../report/read';
import { Refusal, parseJsonText, quote } from '../report/refusal';
import type { SourceLine } from '../vocabulary/sites';
import { STORES, type Store } from '../vocabulary/stores';
import { nearest } from './nearest';
import { ORDERS_VARIABLE, type Orders } from './orders';

export interface Settings {
  k: number;
  report?: string;
  trace?: string;
  exitCode: number;
  baseline?: string;
  /** The ids of the baseline's findings. */
  known: string[];
  /** Set if the baseline seems to have been made in another folder. */
  baselineWarning?: string;
  memoryMb: number;
  /** Whether reports may hold the program's own strings, such as the paths of requests. */
  strings: boolean;
  stores: readonly Store[];
  include: string[];
  exclude: string[];
  /** The line whose pairs of accesses are to be accounted for. */
  explain?: SourceLine;
  /** Set in a replay or a stress run. */
  orders?: Orders;
  /** The working directory at start, which relative paths refer to. */
  root: string;
}

export const CONFIG_FILE = 'slice-agent.config.json';

interface Rule {
  variable?: string;
  expected: string;
  /** Returns undefined for a value that it does not accept. */
  read(value: unknown, root: string): unknown;
}

function wholeNumber(value: unknown, least: number, most: number): number | undefined {
  const number = typeof value === 'string' && /^\s*\d+\s*$/.test(value) ? Number(value) : value;
  return typeof number === 'number' && Number.isInteger(number) && number >= least && number <= most
    ? number
    : undefined;
}

export function readK(value: unknown): number | undefined {
  return value === 'inf' ? Infinity : wholeNumber(value, 0, Number.MAX_SAFE_INTEGER);
}

function path(pattern: RegExp): Rule['read'] {
  return (value, root) =>
    typeof value === 'string' && pattern.test(value) && !value.includes('\0') ? resolve(root, value) : undefined;
}

function readStores(value: unknown): readonly Store[] | undefined {
  if (value === 'all' || value === 'none') return value === 'all' ? STORES : [];
  const names: unknown = typeof value === 'string' ? value.trim().split(/\s*[,\s]\s*/) : value;
  return Array.isArray(names) && names.every((name) => STORES.includes(name)) ? names : undefined;
}

const GLOBS: Rule = {
  expected: 'a list of globs',
  read: (value) =>
    Array.isArray(value) && value.every((glob) => typeof glob === 'string' && glob !== '' && glob.length < 4096)
      ? value
      : undefined,
};

const BOOLEANS = new Map<unknown, boolean>([
  [true, true],
  ['true', true],
  ['1', true],
  [false, false],
  ['false', false],
  ['0', false],
]);

const RULES: Record<string, Rule> = {
  k: { variable: 'SLICE_K', expected: 'a whole number or "inf"', read: readK },
  report: {
    variable: 'SLICE_REPORT',
    expected: 'a file name that ends in .json, .sarif or .html',
    read: path(/\.(?:json|sarif|html)$/i),
  },
  trace: { variable: 'SLICE_TRACE', expected: 'a file name', read: path(/./) },
  exitCode: {
    variable: 'SLICE_EXIT_CODE',
    expected: 'a whole number from 0 to 255',
    read: (value) => wholeNumber(value, 0, 255),
  },
  baseline: { variable: 'SLICE_BASELINE', expected: 'the name of a JSON report', read: path(/./) },
  memoryMb: {
    variable: 'SLICE_MEMORY_MB',
    expected: 'a whole number of megabytes, at least 16',
    read: (value) => wholeNumber(value, 16, 2 ** 20),
  },
  strings: { variable: 'SLICE_STRINGS', expected: 'true or false', read: (value) => BOOLEANS.get(value) },
  stores: { variable: 'SLICE_STORES', expected: `"all", "none", or a list of ${STORES.join(', ')}`, read: readStores },
  include: GLOBS,
  exclude: GLOBS,
};

export const SETTING_KEYS = Object.keys(RULES);

function readConfig(root: string): Record<string, unknown> {
  const file = join(root, CONFIG_FILE);
  if (!existsSync(file)) return {};
  let bytes: Buffer;
  try {
    bytes = readFileSync(file);
  } catch (error) {
    throw new Refusal(`${CONFIG_FILE} cannot be read: ${(error as Error).message}`);
  }
  const config = parseJsonText(bytes, CONFIG_FILE);
  if (typeof config !== 'object' || config === null || Array.isArray(config))
    throw new Refusal(`${CONFIG_FILE} must hold one JSON object`);
  const unknown = Object.keys(config).find((key) => key !== '$schema' && !SETTING_KEYS.includes(key));
  if (unknown !== undefined)
    throw new Refusal(
      `${CONFIG_FILE}: unknown key ${quote(unknown)}; did you mean "${nearest(unknown, SETTING_KEYS)}"?`,
    );
  return config as Record<string, unknown>;
}

function readBaseline(file: string, root: string): Pick<Settings, 'known' | 'baselineWarning'> {
  try {
    const report = readReport(file);
    return { known: report.findings.map(({ id }) => id), baselineWarning: warnOfOtherFolder(report, file, root) };
  } catch (error) {
    throw error instanceof Refusal ? new Refusal(`SLICE_BASELINE: ${error.message}`) : error;
  }
}

/** A relative file may be given by the end of its path. */
function readSourceLine(text: string, root: string): SourceLine {
  const [, file, line] = /^(.+?):([1-9]\d*)(?::\d+)?$/.exec(text.trim()) ?? [];
  if (!file) throw new Refusal(`SLICE_EXPLAIN must be a file and a line, such as src/app.js:12, not ${quote(text)}`);
  return {
    file: (isAbsolute(file) ? relative(root, file) : normalize(file)).replaceAll('\\', '/'),
    line: Number(line),
  };
}

export function loadSettings(root: string = process.cwd(), env: NodeJS.ProcessEnv = process.env): Settings {
  const settings: Settings = {
    k: 2,
    exitCode: 66,
    known: [],
    memoryMb: 512,
    strings: false,
    stores: STORES,
    include: ['**'],
    exclude: [DEFAULT_EXCLUDE],
    root,
  };
  const config = readConfig(root);
  for (const [key, { variable, expected, read }] of Object.entries(RULES)) {
    const given: [string, unknown][] = [
      [`${CONFIG_FILE}: "${key}"`, config[key]],
      [variable ?? '', (variable && env[variable]) || undefined],
    ];
    for (const [name, value] of given) {
      if (value === undefined) continue;
      const accepted = read(value, root);
      if (accepted === undefined) throw new Refusal(`${name} must be ${expected}, not ${quote(value)}`);
      Object.assign(settings, { [key]: accepted });
    }
  }
  if (env[ORDERS_VARIABLE] && existsSync(env[ORDERS_VARIABLE]))
    settings.orders = JSON.parse(readFileSync(env[ORDERS_VARIABLE], 'utf8')) as Orders;
  if (env.SLICE_EXPLAIN) settings.explain = readSourceLine(env.SLICE_EXPLAIN, root);
  if (settings.baseline) Object.assign(settings, readBaseline(settings.baseline, root));
  return settings;
}
