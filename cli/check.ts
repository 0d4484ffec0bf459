import { Analysis, validateChunk } from '../monitor/live';
import type { Specification } from '../monitor/specs/automaton';
import { atomicity, deadlock, race, serial } from '../monitor/specs/built-in';
import { expression } from '../monitor/specs/rules';
import { type CheckOptions, check } from '../monitor/trace/check';
import type { Verdict } from '../monitor/trace/findings';
import { mergeReports } from '../report/merge';
import { REFUSED, Refusal, printable, quote } from '../report/refusal';
import { buildReport } from '../report/report';
import { silencerFor } from '../report/silencing';
import { formatFinding, formatSummary } from '../report/text';
import { nearest } from '../settings/nearest';
import { loadSettings, readK } from '../settings/settings';
import { readRecording } from '../storage/recording-file';
import { atomsOf, parseExpression, unusedOperations } from '../vocabulary/expressions';
import { parseSql } from '../storage/sql-parser';
import { InputError } from '../vocabulary/input-error';
import type { Arguments, Command } from './arguments';
import { Input } from './input';
import { Progress, hasColour, say } from './terminal';

const NAMED = new Map(Object.entries({ race, atomicity, deadlock, serial }));
export const FOUND = 66;

function specificationOf(text: string): Specification {
  try {
    // A lone word that is no operation of a trace is far likelier a slip than a rule.
    if (!NAMED.has(text) && /^[a-z][\w-]{3,}$/i.test(text) && !/^(?:fork|join|begin|dummy|branch)$/i.test(text)) {
      throw new InputError(
        `unknown specification ${quote(text)}; did you mean "${nearest(text, [...NAMED.keys()])}"? For a mark, write ${text}(_)`,
      );
    }
    return NAMED.get(text)?.() ?? expression(text);
  } catch (error) {
    throw error instanceof InputError ? new Refusal(`--spec: ${error.message}`) : error;
  }
}

/** Runs the live analysis again. Without a specification it gives findings of every kind, as the live run did. */
function checkRecording(input: Input, specification: Specification | undefined, options: CheckOptions): Verdict {
  const isExact =
    (options.engine ?? 'auto') !== 'auto' ||
    options.model === 'whole' ||
    options.post ||
    options.by === 'swaps' ||
    options.all;
  if (isExact || specification?.kind === 'serial')
    throw new InputError(
      'a recording takes only -k, --json and --spec, and not serial; the other options are for text traces',
    );
  const rule = specification?.kind === 'rule' ? specification.name : undefined;
  if (rule && atomsOf(parseExpression(rule)).some(({ target }) => !/^[_@]/.test(target)))
    throw new InputError('a recording holds no strings, so a rule for it cannot name a target');
  let analysis!: Analysis;
  const isWhole = readRecording(input.reader(), {
    begin(root) {
      analysis = new Analysis({
        k: options.k!,
        memoryMb: options.memoryMb!,
        root,
        review: silencerFor(process.cwd()),
        parseSql,
      });
      if (rule) analysis.addRule(rule, {});
    },
    take(thread, words) {
      validateChunk(thread, words);
      analysis.merger.feed(thread, words);
      analysis.merger.advance();
    },
  });
  analysis.merger.catchUp();
  analysis.settle(true);
  const marked = [...analysis.merger.streams.values()].flatMap(({ markNames }) => [...markNames.values()]);
  const limits = [
    ...analysis.budget.limits,
    ...(rule ? unusedOperations(rule, new Set(marked)) : []),
    ...(isWhole ? [] : ['The recording was cut off, and was checked up to there.']),
  ];
  const isWanted = ({ kind, target }: Verdict['findings'][number]): boolean =>
    !specification || (kind === specification.kind && (!rule || target === rule));
  return {
    findings: mergeReports([
      buildReport({ findings: analysis.ledger.all, limits, stats: analysis.stats }),
    ]).findings.filter(isWanted),
    limits,
    stats: analysis.stats,
  };
}

function serialAnswer({ serial: answer, limits }: Verdict, { k, by }: CheckOptions): string {
  if (answer!.found)
    return `serializable: ${answer!.k === 0 ? 'no transaction is interrupted in the run itself' : `a reordering with k = ${answer!.k} interrupts no transaction`}.`;
  if (k === Infinity && by !== 'swaps' && limits.length === 0)
    return 'not serializable: every equivalent run interrupts some transaction.';
  return `no serial reordering was found with k = ${k === Infinity ? 'inf' : k}. That settles nothing: one may lie further away.`;
}

function print(path: string, verdict: Verdict, options: CheckOptions, isJson: boolean, isOneOfMany: boolean): void {
  const report = buildReport({
    ...verdict,
    limits:
      verdict.stats.events === 0 ? [...verdict.limits, 'There are no events, so nothing was checked.'] : verdict.limits,
  });
  if (isJson) {
    process.stdout.write(
      `${JSON.stringify({ file: path, ...report, ...(verdict.serial && { serial: verdict.serial }) })}\n`,
    );
    return;
  }
  const colour = hasColour(process.stdout);
  const name = printable(path === '-' ? 'standard input' : path);
  if (isOneOfMany && report.findings.length > 0) process.stdout.write(`${name}:\n`);
  for (const finding of report.findings)
    process.stdout.write(`${formatFinding(finding, { colour, root: process.cwd() })}\n`);
  process.stdout.write(formatSummary(report, colour));
  if (verdict.serial) process.stdout.write(`${name}: ${serialAnswer(verdict, options)}\n`);
  else if (report.findings.length === 0)
    process.stdout.write(
      `${name}: nothing found in ${report.stats.events} events${report.complete ? '' : ', but not everything was checked'}.\n`,
    );
}

function run(given: Arguments): number {
  const settings = loadSettings();
  const options: CheckOptions = {
    k: given.parsed('k', 'a whole number or "inf"', readK) ?? settings.k,
    model: given.choice('model', ['prefix', 'whole']),
    engine: given.choice('engine', ['auto', 'stream', 'frontier']),
    by: given.choice('by', ['slices', 'swaps']),
    post: given.has('post'),
    all: given.has('all'),
    stateBudget: given.count('states', 1),
    memoryMb: settings.memoryMb,
  };
  if (options.model === 'prefix' && (options.post || options.by === 'swaps'))
    throw new Refusal('--post and --by swaps need --model whole');
  const specification = given.has('spec') ? specificationOf(given.text('spec')!) : undefined;
  const paths = [...given.positionals, ...given.rest];
  if (paths.length === 0 && process.stdin.isTTY) throw new Refusal('check needs a trace, or "-" for standard input');
  let code = 0;
  for (const path of paths.length > 0 ? paths : ['-']) {
    const progress = new Progress();
    try {
      const input = new Input(path);
      input.onProgress = (share) => progress.show(() => `${input.name}: ${Math.floor(100 * share)}% read`);
      options.onProgress = (states) => progress.show(() => `${input.name}: searching, ${states} states`);
      const verdict = input.explaining(() =>
        input.isRecording
          ? checkRecording(input, specification, options)
          : check(input.trace, specification ?? race(), { ...options, scratch: input.scratch }),
      );
      input.close();
      progress.clear();
      print(path, verdict, options, given.has('json'), paths.length > 1);
      if (verdict.findings.length > 0) code ||= FOUND;
    } catch (error) {
      // One bad trace does not cost the others their answers.
      if (!(error instanceof Refusal)) throw error;
      progress.clear();
      say(error.message);
      code = REFUSED;
    }
  }
  return code;
}

export const checkCommand: Command = {
  help: `slice-agent check TRACE... [options]
Checks recordings (SLICE_TRACE) and text traces; "-" is standard input. Exits 66 with findings.

  --spec SPEC     race, atomicity, deadlock, serial, or an expression such as 'w(@x) .* r(@x)'
                  (default: race for a text trace, every kind for a recording)
  -k N|inf        most drops in a witness (default 2); inf is all of reads-from equivalence
  --model M       prefix (default) or whole
  --engine E      auto (default), or the exact stream or frontier
  --by B          slices (default) or swaps
  --post          look for a run of which this one is a reordering
  --all           one finding for each racy event, not for each set of sites
  --states N      most states for an exact engine
  --json          one JSON report a line`,
  options: {
    spec: { type: 'string' },
    k: { type: 'string', short: 'k' },
    model: { type: 'string' },
    engine: { type: 'string' },
    by: { type: 'string' },
    post: { type: 'boolean' },
    all: { type: 'boolean' },
    states: { type: 'string' },
    json: { type: 'boolean' },
  },
  run,
};
