import type { Access, Finding, Sleeper } from '../vocabulary/findings';
import { printable } from './refusal';
import type { Failure, Report } from './report';
import { Sources } from './source';
import {
  adviceOf,
  captionsOf,
  evidenceOf,
  originText,
  plural,
  stepText,
  titleOf,
  titleOfFailure,
  whereIs,
} from './wording';

export interface TextOptions {
  colour: boolean;
  /** What the findings' paths are relative to. */
  root: string;
}

const STYLES = { title: '1;31', strong: '1', faint: '2', warning: '33', plain: '' };
const MOST_CALLERS = 5;
const MOST_OUTPUT_LINES = 15;

type Line = [style: keyof typeof STYLES, text: string];

/** Every line passes through here, so nothing from the program can steer the terminal. */
function paint(lines: readonly Line[], colour: boolean): string {
  return lines
    .map(([style, text]) =>
      colour && STYLES[style] ? `\u001b[${STYLES[style]}m${printable(text)}\u001b[0m\n` : `${printable(text)}\n`,
    )
    .join('');
}

function codeFrame({ file, line, column }: Partial<Access>, sources: Sources): Line[] {
  const frame = file && line ? sources.frame(file, line, column ?? 1) : [];
  const width = String(frame.at(-1)?.number).length;
  return frame.flatMap(({ number, text, column: at }): Line[] => {
    const row = `${String(number).padStart(width)} | ${text}`.trimEnd();
    return at === undefined
      ? [['faint', `      ${row}`]]
      : [
          ['plain', `    > ${row}`],
          ['title', `      ${' '.repeat(width)} | ${' '.repeat(at)}^`],
        ];
  });
}

function accessLines(access: Access, caption: string, sources: Sources, shown: Partial<Access> = access): Line[] {
  const callers = (access.stack ?? [])
    .slice(0, MOST_CALLERS)
    .map((place): Line => ['faint', `    called from ${place.name ? `${place.name}, ` : ''}${whereIs(place)}`]);
  return [
    ['strong', `  ${caption}`],
    ['plain', `    ${access.name ? `in ${access.name}, ` : ''}at ${whereIs(access)}`],
    ...(shown === access
      ? [...codeFrame(access, sources), ...callers]
      : [callers[0], ...codeFrame(shown, sources), ...callers.slice(1)]),
  ];
}

function scheduleLines({ evidence, kind, harm, witness }: Finding): Line[] {
  const steps = witness.steps ?? [];
  if (evidence === 'observed' || (kind !== 'race' && kind !== 'deadlock') || harm || steps.length === 0) return [];
  const ran = steps.filter(({ skipped }) => !skipped);
  const overtaken = steps.filter(({ skipped, action }) => skipped && action === 'takes');
  return [
    ['strong', '  A schedule that gets there:'],
    ...ran.map((step, i): Line => ['plain', `    ${i + 1}. ${stepText(step)} (${whereIs(step)})`]),
    ...overtaken.map((step): Line => [
      'faint',
      `    All before ${stepText(step)} (${whereIs(step)}), which came first in this run.`,
    ]),
  ];
}

export function formatFinding(finding: Finding, { colour, root }: TextOptions): string {
  const sources = new Sources(root);
  const captions = captionsOf(finding);
  const advice = adviceOf(finding);
  const bytes = finding.bytes ? `, bytes ${finding.bytes[0]} to ${finding.bytes[1] - 1} of the buffer` : '';
  const hasOpening = !finding.waited || finding.accesses.length !== 2;
  const waitLines = (caption: string): Line[] =>
    finding.waited ? accessLines({ ...finding.waited, op: 'wait', thread: '' }, caption, sources) : [];
  return paint(
    [
      ['title', `slice-agent: ${titleOf(finding)}`],
      ['faint', `  ${evidenceOf(finding)}${bytes} [${finding.id}]`],
      ...(hasOpening ? [] : waitLines(`${finding.accesses.at(-1)!.thread} waits`)),
      ...finding.accesses.flatMap((access, i) => [
        ...accessLines(access, captions[i], sources, finding.kind === 'deadlock' ? access.stack?.[0] : undefined),
        ...(i === 0 && hasOpening ? waitLines('It waits') : []),
      ]),
      ...Object.entries(finding.origins ?? {}).map(([thread, origin]): Line => [
        'plain',
        `  ${originText(thread, origin)}`,
      ]),
      ...scheduleLines(finding),
      ...[advice && `Fix: ${advice}`, finding.hint, finding.replay && `Replay: ${finding.replay}`].flatMap(
        (text): Line[] => (text ? [['plain', `  ${text}`]] : []),
      ),
    ],
    colour,
  );
}

export function formatFailure(failure: Failure, { colour, root }: TextOptions): string {
  const { output, replay, lines = [], places = [], cause } = failure;
  const sources = new Sources(root);
  return paint(
    [
      [cause === 'timing' ? 'warning' : 'title', `slice-agent: ${titleOfFailure(failure)}`],
      ...lines.map((line): Line => ['plain', `  ${line}`]),
      ...places.flatMap((place): Line[] => [
        ['plain', `    at ${place.file}:${place.line}`],
        // A hold knows no column to point at.
        ...codeFrame(place, sources).filter(([style]) => style !== 'title'),
      ]),
      ...output
        .split(/\r?\n/)
        .filter((line) => line !== '')
        .slice(-MOST_OUTPUT_LINES)
        .map((line): Line => ['faint', `    | ${line}`]),
      ['plain', `  Repeat: ${replay}`],
    ],
    colour,
  );
}

export function formatHang(sleepers: readonly Sleeper[], { colour, root }: TextOptions): string {
  const sources = new Sources(root);
  const lines = sleepers.flatMap(({ wait, value, change }): Line[] => [
    ...accessLines(wait, `${wait.thread} waits for ${wait.text} to change from ${value}`, sources),
    ...(change
      ? accessLines(
          change,
          `${change.thread} ${change.isHeld ? 'holds it' : 'changed it last'}`,
          sources,
          change.stack?.[0],
        )
      : [['plain', '  No thread has changed it yet'] satisfies Line]),
  ]);
  return paint(
    [['title', 'slice-agent: The program is stuck. Every thread waits for another, with no time-out'], ...lines],
    colour,
  );
}

/** The answer to `SLICE_EXPLAIN`: a heading, and then its pairs. */
export function formatExplanation([heading, ...lines]: readonly string[], colour: boolean): string {
  return paint([['strong', `slice-agent: ${heading}`], ...lines.map((line): Line => ['plain', line])], colour);
}

/** Nothing at all for a clean, complete run. */
export function formatSummary({ findings, limits }: Report, colour: boolean): string {
  const lines = limits.map((limit): Line => ['warning', `slice-agent: ${limit}`]);
  const known = findings.filter((finding) => finding.known).length;
  if (findings.length > 0)
    lines.push([
      'strong',
      `slice-agent: ${known > 0 ? `${plural(findings.length - known, 'new finding')}, and ${known} in the baseline` : plural(findings.length, 'finding')}.`,
    ]);
  return paint(lines, colour);
}
