import { isAbsolute } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { Finding } from '../vocabulary/findings';
import type { Place } from '../vocabulary/sites';
import type { Failure, Report } from './report';
import { KINDS, adviceOf, captionsOf, evidenceOf, stepText, titleOf, titleOfFailure } from './wording';

const RULES = {
  race: 'Two threads can touch the same shared bytes at once, and at least one writes.',
  atomicity: 'Another thread or task can get between two accesses, of which the second relies on the first.',
  deadlock: "Threads can each hold a lock and wait for the next one's.",
  rule: 'Some schedule matches an expression given to never().',
  wakeup: 'A wait can sleep through its notify, or end while its condition is false.',
};

const STRESS_RULE = {
  id: 'stress',
  shortDescription: { text: 'Test that fails under stress' },
  fullDescription: { text: 'A test failed when its timers and I/O were made to complete in another order, or later.' },
  help: { text: 'Run the command in the message to repeat the failure.' },
};

/** Square brackets would start a link, and single braces a placeholder. */
function message(text: string): { text: string } {
  return { text: text.replace(/[\\[\]]/g, '\\$&').replace(/[{}]/g, '$&$&') };
}

function location({ file, line, column, name }: Partial<Place>, text: string): object {
  if (!file) return { message: message(text) };
  const artifactLocation = isAbsolute(file)
    ? { uri: pathToFileURL(file).href }
    : { uri: file.toWellFormed().split('/').map(encodeURIComponent).join('/'), uriBaseId: '%SRCROOT%' };
  return {
    physicalLocation: { artifactLocation, ...(line && { region: { startLine: line, startColumn: column || 1 } }) },
    ...(name && { logicalLocations: [{ name, kind: 'function' }] }),
    message: message(text),
  };
}

function codeFlow(finding: Finding): object {
  const captions = captionsOf(finding);
  const steps =
    finding.witness.steps
      ?.filter(({ skipped, access }) => !skipped || access !== undefined)
      .map((step) => ({
        thread: step.thread,
        location: location(
          step,
          step.access === undefined ? stepText(step) : (captions[step.access] ?? stepText(step)),
        ),
      })) ?? finding.accesses.map((access, i) => ({ thread: access.thread, location: location(access, captions[i]) }));
  const threadFlows = [...new Set(steps.map(({ thread }) => thread))].map((id) => ({
    id,
    locations: steps.flatMap(({ thread, location: place }, i) =>
      thread === id ? [{ location: place, executionOrder: i + 1 }] : [],
    ),
  }));
  return threadFlows.length > 0 ? { codeFlows: [{ message: message('A schedule that gets there'), threadFlows }] } : {};
}

/** Either every result has a `baselineState` or none has. */
function result(finding: Finding, hasBaseline: boolean): object {
  const captions = captionsOf(finding);
  const locations = finding.accesses.map((access, i) =>
    location(finding.kind === 'deadlock' ? (access.stack?.[0] ?? access) : access, captions[i]),
  );
  return {
    ruleId: finding.kind,
    ruleIndex: Object.keys(RULES).indexOf(finding.kind),
    level: finding.known ? 'note' : 'error',
    message: message(
      `${titleOf(finding)} (${evidenceOf(finding)}). ${captions.join('. ')}. ${adviceOf(finding) ?? ''}`.trim(),
    ),
    locations: locations.slice(0, 1),
    relatedLocations: locations.slice(1).map((place, i) => ({ id: i + 1, ...place })),
    ...codeFlow(finding),
    fingerprints: { 'sliceAgent/v1': finding.id },
    partialFingerprints: { 'sliceAgent/v1': finding.id },
    occurrenceCount: Math.max(1, finding.count),
    ...(hasBaseline && { baselineState: finding.known ? 'unchanged' : 'new' }),
  };
}

/** A test that fails under stress is shown at the lines whose order matters. */
function resultOfTest(failure: Failure, hasBaseline: boolean): object {
  const places = failure.places?.length ? failure.places : [{ file: failure.file }];
  const [first, ...others] = places.map((place) => location(place, 'Its order matters'));
  return {
    ruleId: STRESS_RULE.id,
    ruleIndex: Object.keys(RULES).length,
    level: failure.cause === 'timing' ? 'note' : 'error',
    message: message(`${titleOfFailure(failure)}. ${failure.output} To repeat it: ${failure.replay}`),
    locations: [first],
    relatedLocations: others.map((place, i) => ({ id: i + 1, ...place })),
    ...(failure.id && { partialFingerprints: { 'sliceAgent/v1': failure.id } }),
    ...(hasBaseline && { baselineState: 'new' }),
  };
}

export function formatSarif(report: Report): string {
  const rules = Object.entries(RULES).map(([id, text]) => ({
    id,
    shortDescription: { text: KINDS[id as Finding['kind']] },
    fullDescription: { text },
    help: { text },
  }));
  const failures = report.failures ?? [];
  const notifications = [
    ...report.limits,
    ...failures.flatMap(({ test, replay }) =>
      test === undefined ? `The program failed under stress. To repeat it: ${replay}` : [],
    ),
  ].map((text) => ({ level: 'warning', message: message(text) }));
  const hasBaseline = report.findings.some(({ known }) => known);
  const run = {
    tool: { driver: { name: 'slice-agent', rules: [...rules, STRESS_RULE] } },
    invocations: [
      {
        executionSuccessful: true,
        toolExecutionNotifications: notifications,
      },
    ],
    columnKind: 'utf16CodeUnits',
    results: [
      ...report.findings.map((finding) => result(finding, hasBaseline)),
      ...failures.filter(({ test }) => test !== undefined).map((failure) => resultOfTest(failure, hasBaseline)),
    ],
    properties: { report },
  };
  return `${JSON.stringify({ $schema: 'https://json.schemastore.org/sarif-2.1.0.json', version: '2.1.0', runs: [run] }, undefined, 2)}\n`;
}

export function embeddedInSarif(text: string): unknown {
  return JSON.parse(text).runs[0].properties.report;
}
