import { sliceHeight } from '../monitor/engines/height';
import { type TraceEvent, numbered } from '../monitor/trace/event';
import { Refusal } from '../report/refusal';
import { InputError } from '../vocabulary/input-error';
import type { Command } from './arguments';
import { Input } from './input';

/** A reordering that breaks a lock is not bad input, only not equivalent. */
function load(path: string, mustBeRun: boolean): TraceEvent[] {
  const input = new Input(path);
  return input.explaining(() => {
    if (input.isRecording) throw new InputError('height takes text traces, not recordings');
    return mustBeRun ? Array.from(numbered(input.trace), ({ event }) => event) : [...input.trace];
  });
}

export const heightCommand: Command = {
  help: `slice-agent height TRACE REORDERED
Prints the least k for which REORDERED is a k-slice reordering of TRACE, or inf if they are not equivalent.`,
  options: {},
  run({ positionals, rest }) {
    const paths = [...positionals, ...rest];
    if (paths.length !== 2) throw new Refusal(`height needs two traces, not ${paths.length}`);
    const height = sliceHeight(load(paths[0], true), load(paths[1], false));
    process.stdout.write(`${height === Infinity ? 'inf' : height}\n`);
    return 0;
  },
};
