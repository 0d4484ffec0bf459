import { writeReport } from '../report/files';
import { readReport, warnOfOtherFolder } from '../report/read';
import { Refusal, printable, quote } from '../report/refusal';
import type { Failure, Report } from '../report/report';
import { titleOf, whereIs } from '../report/wording';
import type { Entry } from '../settings/orders';
import type { Finding } from '../vocabulary/findings';
import type { Arguments, Command } from './arguments';
import { FOUND } from './check';
import { departureOf, describeHold, endsInHang, hasEntry } from './holds';
import { INTERRUPTED, SteeredRun, onInterrupt, stopAll } from './steered-run';
import { say } from './terminal';

const PATIENCE_MS = 5000;
/** A person at a breakpoint takes longer. */
const DEBUGGING_PATIENCE_MS = 120_000;
/** Threads that stay stuck this long are deadlocked. It leaves the program's own time-outs a chance to speak. */
const STUCK_MS = 4000;
const LOOK_MS = 100;

function printInterleaving(entries: readonly Entry[]): void {
  const accesses = entries.filter((entry) => entry.entry === 'access');
  if (accesses.length > 0) say('What took place:');
  accesses.forEach(({ thread, action, text, value, stack }, i) => {
    const lines = [
      `  ${i + 1}. ${thread} ${action} ${text}${value === undefined ? '' : ` (${value})`}`,
      ...stack.map((place) => `       at ${place.name ? `${place.name}, ` : ''}${whereIs(place)}`),
    ];
    process.stderr.write(lines.map((line) => `${printable(line)}\n`).join(''));
  });
}

function isStuck(finding: Finding, entries: readonly Entry[]): boolean {
  const { witness } = finding;
  return (
    endsInHang(finding) &&
    witness.plan!.holds.every((_, index) => hasEntry(entries, 'met', index)) &&
    witness.plan!.holds.every((_, index) => !hasEntry(entries, 'passed', index))
  );
}

async function replayFinding(
  finding: Finding,
  file: string,
  report: Report,
  command: string[],
  patienceMs: number,
): Promise<number> {
  const { plan } = finding.witness;
  if (!plan?.holds.length)
    throw new Refusal(
      `finding ${finding.id} cannot be replayed: ${plan ? 'this run already had its order, or nothing on the way can be held back' : 'it did not come from a running program'}`,
    );
  say(`Replaying ${titleOf(finding)} [${finding.id}]`);
  const run = new SteeredRun(command, { plan, patienceMs, explores: false }, true);
  let stuckMs = 0;
  const watch = setInterval(() => {
    if (endsInHang(finding) && isStuck(finding, run.entries()) && (stuckMs += LOOK_MS) === STUCK_MS) run.stop();
  }, LOOK_MS);
  const { entries } = await run.ended.finally(() => clearInterval(watch));
  printInterleaving(entries);
  const departure =
    departureOf(plan, entries) ??
    (finding.kind === 'deadlock' && stuckMs === 0 && !isStuck(finding, entries)
      ? 'a thread got its lock after all'
      : undefined);
  if (departure !== undefined) {
    say(`Not confirmed. The run left the witness: ${departure}.`);
    return 0;
  }
  say(
    `Confirmed: ${titleOf(finding)}.${stuckMs >= STUCK_MS ? ' The threads were stuck, so the program was ended.' : ''}`,
  );
  finding.evidence = 'confirmed';
  try {
    writeReport(file, report, process.cwd());
  } catch (error) {
    say((error as Error).message);
  }
  return FOUND;
}

/** Exits as the program does, so that the command can stand in a script for the failing run. */
async function replayFailure(
  { plan = { holds: [] }, timeoutMs, test, file, needsFile }: Failure,
  command: string[],
  patienceMs: number,
): Promise<number> {
  for (const hold of plan.holds) say(`${describeHold(hold)}.`);
  const alone = test === undefined ? {} : { plans: [{ ...plan, test }], wholeFiles: needsFile ? [file!] : [] };
  const run = new SteeredRun(
    command,
    { plan, ...alone, patienceMs: plan.patienceMs ?? patienceMs, explores: false },
    true,
  );
  const timer =
    timeoutMs === undefined || patienceMs === DEBUGGING_PATIENCE_MS
      ? undefined
      : setTimeout(() => run.stop(), timeoutMs);
  const { exitCode, entries } = await run.ended.finally(() => clearTimeout(timer));
  printInterleaving(entries);
  say(
    exitCode === 0
      ? 'The program passed this time.'
      : exitCode === null
        ? 'The program hung or was killed, again.'
        : `The program failed again, with exit code ${exitCode}.`,
  );
  return exitCode ?? 1;
}

async function run(given: Arguments): Promise<number> {
  const { positionals, rest: command } = given;
  if (positionals.length !== 1 || command.length === 0)
    throw new Refusal('replay needs one report, then -- and the command to run');
  const [file] = positionals;
  const report = readReport(file);
  const warning = warnOfOtherFolder(report, file, process.cwd());
  if (warning) say(warning);
  const isDebugged = /--inspect/.test(`${command} ${process.env.NODE_OPTIONS}`);
  const patienceMs = given.count('patience', 1) ?? (isDebugged ? DEBUGGING_PATIENCE_MS : PATIENCE_MS);
  const [option, items] = given.has('failure') ? ['failure', report.failures ?? []] : ['finding', report.findings];
  const id = given.text(option);
  const item = (items as (Finding | Failure)[]).find((other) => id === undefined || other.id === id);
  if (!item) throw new Refusal(id === undefined ? `${file} has no findings` : `${file} has no ${option} ${quote(id)}`);
  let isInterrupted = false;
  onInterrupt(() => {
    isInterrupted = true;
    stopAll();
  });
  const code = await ('witness' in item
    ? replayFinding(item, file, report, command, patienceMs)
    : replayFailure(item, command, patienceMs));
  return isInterrupted && code !== FOUND ? INTERRUPTED : code;
}

export const replayCommand: Command = {
  help: `slice-agent replay REPORT.json [--finding ID] -- COMMAND
Runs the command under the agent, steered along a finding's witness (the first by default).
Exits 66 if the finding happened, and marks it confirmed in the report; otherwise 0.

  --failure ID    repeat a failure from a stress report instead, and exit as the program does
  --patience MS   how long a hold waits before it lets go (default ${PATIENCE_MS})`,
  options: { finding: { type: 'string' }, failure: { type: 'string' }, patience: { type: 'string' } },
  run,
};
