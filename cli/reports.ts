import { writeReport } from '../report/files';
import { mergeReports } from '../report/merge';
import { readReport, warnOfOtherFolder } from '../report/read';
import { Refusal } from '../report/refusal';
import type { Report } from '../report/report';
import { formatFailure, formatFinding, formatSummary } from '../report/text';
import type { Arguments, Command } from './arguments';
import { hasColour, say } from './terminal';

function output(report: Report, given: Arguments): number {
  const file = given.text('output');
  const options = { colour: hasColour(process.stdout), root: process.cwd() };
  if (file !== undefined) writeReport(file, report, options.root);
  else
    process.stdout.write(
      [
        ...report.findings.map((finding) => formatFinding(finding, options)),
        ...(report.failures ?? []).map((failure) => formatFailure(failure, options)),
        formatSummary(report, options.colour),
      ].join('\n'),
    );
  return 0;
}

const options: Command['options'] = { output: { type: 'string', short: 'o' } };

export const mergeCommand: Command = {
  help: `slice-agent merge REPORT.json... -o FILE
Joins reports into one .json, .sarif or .html file. Findings with one id become one.`,
  options,
  run(given) {
    const files = [...given.positionals, ...given.rest];
    if (files.length === 0 || !given.has('output')) throw new Refusal('merge needs at least one report, and -o FILE');
    return output(mergeReports(files.map(readReport)), given);
  },
};

export const reportCommand: Command = {
  help: `slice-agent report REPORT.json [-o FILE]
Converts a report to .json, .sarif or .html, or without -o prints it. Run it where the sources are.`,
  options,
  run(given) {
    const files = [...given.positionals, ...given.rest];
    if (files.length !== 1) throw new Refusal(`report needs one report, not ${files.length}`);
    const report = readReport(files[0]);
    const warning = warnOfOtherFolder(report, files[0], process.cwd());
    if (warning) say(warning);
    return output(report, given);
  },
};
