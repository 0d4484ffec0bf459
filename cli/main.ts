#!/usr/bin/env node
import { REFUSED, Refusal, quote } from '../report/refusal';
import { nearest } from '../settings/nearest';
import { Arguments, type Command } from './arguments';
import { checkCommand } from './check';
import { heightCommand } from './height';
import { replayCommand } from './replay';
import { mergeCommand, reportCommand } from './reports';
import { stressCommand } from './stress';
import { say } from './terminal';

const COMMANDS = new Map<string, Command>(
  Object.entries({
    check: checkCommand,
    height: heightCommand,
    replay: replayCommand,
    stress: stressCommand,
    merge: mergeCommand,
    report: reportCommand,
  }),
);

const HELP = `Checks a running program:  node --require slice-agent app.js

${[...COMMANDS.values()].map(({ help }) => `  ${help.split('\n')[0]}`).join('\n')}

Each command takes --help.`;

async function main([name, ...args]: string[]): Promise<number> {
  if (name === undefined) throw new Refusal(`a command is needed: ${[...COMMANDS.keys()].join(', ')}; see --help`);
  if (['--help', '-h', 'help', '--version'].includes(name)) {
    process.stdout.write(
      `${name === '--version' ? require('../package.json').version : (COMMANDS.get(args[0])?.help ?? HELP)}\n`,
    );
    return 0;
  }
  const command = COMMANDS.get(name);
  if (!command)
    throw new Refusal(`unknown command ${quote(name)}; did you mean "${nearest(name, [...COMMANDS.keys()])}"?`);
  const given = new Arguments(args, command.options);
  if (!given.has('help')) return command.run(given);
  process.stdout.write(`${command.help}\n`);
  return 0;
}

// A reader such as `head` may leave early.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') throw error;
});

main(process.argv.slice(2)).then(
  (code) => (process.exitCode = code),
  (error: unknown) => {
    if (!(error instanceof Refusal)) throw error;
    say(error.message);
    process.exitCode = REFUSED;
  },
);
