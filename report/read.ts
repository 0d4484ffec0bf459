import { existsSync, readFileSync, statSync } from 'node:fs';
import { dirname, relative, resolve } from 'node:path';
import { STORES } from '../vocabulary/stores';
import { Refusal, parseJsonText, quote } from './refusal';
import { REPORT_VERSION, type Report } from './report';

const LARGEST_REPORT = 256 * 2 ** 20;

/** A check of one value, which gives the path to what is wrong with it. */
type Shape = (value: unknown) => string | undefined;

const must =
  (expected: string, holds: (value: unknown) => boolean): Shape =>
  (value) =>
    holds(value) ? undefined : ` must be ${expected}`;
const optional =
  (shape: Shape): Shape =>
  (value) =>
    value === undefined ? undefined : shape(value);
const oneOf = (...choices: string[]): Shape =>
  must(`one of ${choices.join(', ')}`, (value) => choices.includes(value as string));
const isRecord = (value: unknown): boolean => typeof value === 'object' && value !== null && !Array.isArray(value);
const text = must('text', (value) => typeof value === 'string');
const count = must('a whole number', (value) => Number.isSafeInteger(value) && (value as number) >= 0);
const flag = must('true or false', (value) => typeof value === 'boolean');

function firstFault(parts: [path: string, fault: () => string | undefined][]): string | undefined {
  for (const [path, fault] of parts) {
    const found = fault();
    if (found !== undefined) return path + found;
  }
  return undefined;
}

const listOf =
  (item: Shape): Shape =>
  (value) =>
    Array.isArray(value) ? firstFault(value.map((part, i) => [`[${i}]`, () => item(part)])) : ' must be a list';
const mapOf =
  (item: Shape): Shape =>
  (value) =>
    isRecord(value)
      ? firstFault(Object.entries(value as object).map(([key, part]) => [`[${quote(key)}]`, () => item(part)]))
      : ' must be an object';
const object =
  (fields: Record<string, Shape>): Shape =>
  (value) =>
    isRecord(value)
      ? firstFault(
          Object.entries(fields).map(([key, shape]) => [
            `.${key}`,
            () => shape((value as Record<string, unknown>)[key]),
          ]),
        )
      : ' must be an object';

const PLACE = { file: optional(text), line: optional(count), column: optional(count), name: optional(text) };
const IN_TRACE = { event: optional(count), site: optional(text) };
const POINT = object({
  thread: count,
  site: text,
  count,
  where: text,
  offset: optional(count),
  takes: optional(must('a number', Number.isInteger)),
});
const HOLD: Shape = (value) =>
  object({
    kind: oneOf('thread', 'window', 'completion'),
    at: POINT,
    until: listOf(POINT),
    after: optional(POINT),
    untilTimer: optional(count),
    ms: optional(count),
    late: optional(text),
  })(value) ??
  ((value as { kind: string }).kind === 'window' ? object({ level: text, closing: POINT })(value) : undefined);
const PLAN = optional(
  object({ holds: listOf(HOLD), test: optional(text), file: optional(text), patienceMs: optional(count) }),
);
const FINDING = object({
  id: text,
  kind: oneOf('race', 'atomicity', 'deadlock', 'wakeup', 'rule'),
  evidence: oneOf('observed', 'predicted', 'confirmed'),
  k: count,
  target: text,
  count: optional(count),
  window: optional(oneOf('update', 'second-opening', 'check-use', 'write-use', 'declared')),
  harm: optional(text),
  store: optional(oneOf(...STORES)),
  assumed: optional(text),
  waited: optional(object(PLACE)),
  bytes: optional(listOf(count)),
  known: optional(flag),
  hint: optional(text),
  replay: optional(text),
  tests: optional(listOf(object({ file: text, name: text }))),
  accesses: listOf(
    object({
      op: text,
      thread: text,
      text: optional(text),
      statement: optional(text),
      stack: optional(listOf(object(PLACE))),
      ...PLACE,
      ...IN_TRACE,
    }),
  ),
  origins: optional(mapOf(object({ ...PLACE, request: optional(text) }))),
  witness: object({
    cuts: mapOf(listOf(count)),
    steps: optional(
      listOf(
        object({
          thread: text,
          action: text,
          text,
          slice: count,
          observed: count,
          access: optional(count),
          ...PLACE,
          ...IN_TRACE,
        }),
      ),
    ),
    plan: PLAN,
  }),
});
const REPORT = object({
  complete: flag,
  limits: listOf(text),
  stats: object({ events: count, threads: count, tasks: count, suspects: optional(count) }),
  findings: listOf(FINDING),
  silenced: optional(count),
  runs: optional(count),
  failures: optional(
    listOf(
      object({
        output: text,
        test: optional(text),
        file: optional(text),
        cause: optional(oneOf('order', 'timing', 'flaky')),
        places: optional(listOf(object({ file: text, line: count }))),
        replay: text,
        lines: optional(listOf(text)),
        plan: PLAN,
        timeoutMs: optional(count),
      }),
    ),
  ),
});

/** A missing plan will do too. */
export function isPlan(value: unknown): boolean {
  return PLAN(value) === undefined;
}

/** Fields that this release does not know are kept. */
export function asReport(value: unknown, name: string): Report {
  const version = isRecord(value) ? (value as { version?: unknown }).version : undefined;
  if (typeof version !== 'number')
    throw new Refusal(`${name} is not a JSON report of slice-agent: it has no version number`);
  if (version !== REPORT_VERSION)
    throw new Refusal(`${name} is a report of version ${version}, and this release reads version ${REPORT_VERSION}`);
  const fault = REPORT(value);
  if (fault !== undefined) throw new Refusal(`${name} is damaged: ${fault.slice(1)}`);
  const report = value as Report;
  return { ...report, findings: report.findings.map((finding) => ({ ...finding, count: finding.count ?? 1 })) };
}

export function readReport(file: string): Report {
  let bytes: Buffer;
  try {
    if (statSync(file).size > LARGEST_REPORT) throw new Error(`it is larger than ${LARGEST_REPORT / 2 ** 20} MB`);
    bytes = readFileSync(file);
  } catch (error) {
    throw new Refusal(
      `cannot read ${file}: ${(error as NodeJS.ErrnoException).code === 'ENOENT' ? 'there is no such file' : (error as Error).message}`,
    );
  }
  return asReport(parseJsonText(bytes, file), file);
}

/** A report's paths and ids depend on the folder that it was made in. Says so if that seems not to be `root`. */
export function warnOfOtherFolder({ findings }: Report, file: string, root: string): string | undefined {
  const sources = findings.flatMap(({ accesses }) => accesses.flatMap((access) => access.file ?? []));
  const hasSources = (folder: string): boolean => sources.some((source) => existsSync(resolve(folder, source)));
  if (sources.every((source) => source.startsWith('[')) || hasSources(root)) return undefined;
  const origin = [dirname(resolve(file)), root].flatMap(foldersUpFrom).find(hasSources);
  const advice =
    origin === undefined
      ? 'Run from the folder that it was made in.'
      : `Run from ${relative(root, origin)}, where it was made.`;
  return `None of the files in ${relative(root, file)}, such as ${sources[0]}, is in this folder, so its findings match nothing here. ${advice}`;
}

function foldersUpFrom(folder: string): string[] {
  return dirname(folder) === folder ? [folder] : [folder, ...foldersUpFrom(dirname(folder))];
}
