/** Keeps the compiler patient until the run is long, or the program gets hold of anything that can read or write compiled code. */
import Module from 'node:module';
import { apply } from '../platform/builtins';
import { watchBuiltIns } from '../platform/internal-modules';
import { typedNodeOptions } from '../platform/launch';
import { LOADER_HOOKS } from '../platform/node-internals';
import { patch } from '../platform/patch';
import { canBePatient, pausePatience, resumePatience, stayPatient } from '../platform/patient-compiler';
import { whenThreaded } from '../recorder/threaded';
import { currentTurn } from '../recorder/turn';
import { OWN_FOLDER } from './instrumenter';

/** About a thousand requests of a server. From there on, optimised code saves more than it costs. */
const LONG_RUN_WORDS = 2_000_000;
/** For a long run that records little. */
const LONG_RUN_TURNS = 5000;

function end(): void {
  stayPatient(false);
}

function noteUse(name: unknown): void {
  if (name === 'vm' || name === 'v8' || name === 'node:vm' || name === 'node:v8') end();
}

function noteLoad(name: string): void {
  if (name === LOADER_HOOKS) end();
  else pausePatience();
}

function beforeCall(name: string, note: (first: unknown) => void): void {
  patch(
    process,
    name,
    (native) =>
      function (...args: unknown[]) {
        note(args[0]);
        return apply(native, this, args);
      },
  );
}

/** Code that ran before the agent, in a snapshot too, may have hold of anything. So may code that can require Node's hidden modules. */
function seesEveryUse(): boolean {
  return (
    (Module.prototype as NodeJS.Module).isPreloading &&
    Object.keys(require.cache).every((file) => file.startsWith(OWN_FOLDER)) &&
    !/expose[-_]internals|snapshot[-_]blob/.test(`${process.execArgv} ${typedNodeOptions}`)
  );
}

export function stayPatientWhileShort(recordedWords: number): void {
  if (recordedWords > LONG_RUN_WORDS || currentTurn > LONG_RUN_TURNS) end();
  else resumePatience();
}

export function stayPatientWhileSafe(): void {
  if (!canBePatient || !seesEveryUse() || !watchBuiltIns(noteUse, noteLoad)) return;
  beforeCall('getBuiltinModule', noteUse);
  beforeCall('binding', end);
  beforeCall('dlopen', end);
  stayPatient(true);
  whenThreaded(end);
}
