/** Sets the agent up in one thread. The first thread owns the monitor; its workers inherit the way to it. */
import { writeSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { isatty } from 'node:tty';
import { getEnvironmentData, isMainThread, parentPort, setEnvironmentData } from 'node:worker_threads';
import { RUNTIME_GLOBAL } from '../instrument/hooks';
import { Route } from '../monitor/recording/format';
import { REFUSED, Refusal, printable } from '../report/refusal';
import { MonitorLink } from './analysis/link';
import { Arena } from './arena';
import { interceptExit, isLoaderThread } from './internals';
import { patchFunctionText } from './loading/function-text';
import { setUpInstrumenter } from './loading/instrumenter';
import { installLoader } from './loading/loader';
import { patchAtomics } from './recording/atomics';
import { patchBuffers } from './recording/buffers';
import { sealRanges } from './recording/elements';
import { hooks, releaseCachedObjects } from './recording/hooks';
import { recordReceive, release } from './recording/ordering';
import { attachRing, noteLimit, ring, state } from './recording/recorder';
import { Ring } from './recording/ring';
import { patchTypedArrays } from './recording/typed-arrays';
import { watchAddons, watchWebAssembly } from './recording/unseen';
import { type Settings, loadSettings } from './settings';
import { patchHostRoutes } from './threads/host-routes';
import { markCrossing, patchMessages } from './threads/messages';
import { INHERITANCE, type Inheritance, PRELOAD, patchWorkers } from './threads/workers';

function settingsOrExit(): Settings {
  try {
    return loadSettings();
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    writeSync(2, `slice-agent: ${printable(error.message)}\n`);
    return process.exit(REFUSED);
  }
}

function becomeThreaded(): void {
  if (state.isThreaded) return;
  state.isThreaded = true;
  releaseCachedObjects();
  patchTypedArrays(globalThis);
  patchBuffers();
  patchHostRoutes();
  syncBuiltinESMExports();
}

function joinParent({ start, ports }: Inheritance): void {
  setEnvironmentData(INHERITANCE, undefined as never);
  if (process.execArgv[1] === PRELOAD) process.execArgv.splice(0, 2);
  becomeThreaded();
  markCrossing([parentPort, ...ports]);
  recordReceive(...start);
  interceptExit((code) => {
    release(Route.PortClosed);
    return code;
  });
}

function ownTheEnd(link: MonitorLink, settings: Settings): void {
  let hasFindings: boolean | undefined;
  interceptExit((code) => {
    hasFindings ??= (link.end()?.findings.length ?? 0) > 0;
    return code === 0 && hasFindings ? settings.exitCode : code;
  });
}

export function install(): void {
  if (RUNTIME_GLOBAL in globalThis || isLoaderThread()) return;
  const inherited = isMainThread ? undefined : (getEnvironmentData(INHERITANCE) as Inheritance | undefined);
  const settings = inherited?.settings ?? settingsOrExit();
  const arena = new Arena(inherited?.arena);
  const colour = isatty(2) && !process.env.NO_COLOR && process.env.TERM !== 'dumb';
  const link = new MonitorLink(arena, inherited ? undefined : { arena: arena.buffer, settings, command: process.argv, prints: true, colour });
  attachRing(new Ring(arena, inherited?.slot ?? arena.claimSlot(0, -1), inherited?.thread ?? 0));
  ring.onPublish = sealRanges;
  ring.onPressure = () => link.start();
  Object.defineProperty(globalThis, RUNTIME_GLOBAL, { value: Object.assign(hooks, { limit: noteLimit }) });

  patchFunctionText(globalThis);
  patchAtomics(Atomics);
  patchMessages();
  patchWorkers(settings, becomeThreaded, () => link.start());
  watchWebAssembly();
  watchAddons();
  setUpInstrumenter(settings, noteLimit);
  if (inherited) joinParent(inherited);
  else ownTheEnd(link, settings);
  installLoader(settings, inherited?.entry, undefined);
  syncBuiltinESMExports();
}
