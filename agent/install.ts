/** Sets the agent up in one thread. The first thread owns the monitor; its workers inherit the way to it. */
import { subscribe } from 'node:diagnostics_channel';
import { writeSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { isatty } from 'node:tty';
import { getEnvironmentData, isMainThread, parentPort, setEnvironmentData } from 'node:worker_threads';
import { RUNTIME_GLOBAL } from '../instrument/hooks';
import { Route } from '../monitor/recording/format';
import { REFUSED, Refusal, printable } from '../report/refusal';
import { MonitorLink } from './analysis/link';
import { Arena, Control } from './arena';
import { controls } from './controls';
import { interceptExit, isLoaderThread } from './internals';
import { patchFunctionText } from './loading/function-text';
import { setUpInstrumenter } from './loading/instrumenter';
import { installLoader } from './loading/loader';
import { patchAtomics } from './recording/atomics';
import { patchBuffers } from './recording/buffers';
import { sealRanges } from './recording/elements';
import { hooks } from './recording/hooks';
import { recordReceive, release } from './recording/ordering';
import { attachRing, noteLimit, ring, state } from './recording/recorder';
import { Ring } from './recording/ring';
import { releaseCachedObjects } from './recording/sites';
import { patchTypedArrays } from './recording/typed-arrays';
import { watchAddons, watchWebAssembly } from './recording/unseen';
import { type Settings, loadSettings } from './settings';
import { armSignals, reportOnSignals } from './signals';
import { resetForTurn } from './tasks/heap';
import { trackStreams } from './tasks/streams';
import { loop, trackTurns } from './tasks/turns';
import { patchHostRoutes } from './threads/host-routes';
import { markCrossing, patchMessages } from './threads/messages';
import { INHERITANCE, type Inheritance, PRELOAD, patchWorkers } from './threads/workers';

const TICK_MS = 499;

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

/** Ends an idle program's last turn, so that its findings are printed and its objects let go. */
function keepTicking(link: MonitorLink): void {
  setInterval(() => {
    armSignals();
    if (state.hasWork) link.start();
  }, TICK_MS).unref();
}

function ownTheEnd(link: MonitorLink, settings: Settings): void {
  let hasFindings: boolean | undefined;
  const finish = (): boolean => (hasFindings ??= (link.end()?.findings.length ?? 0) > 0);
  interceptExit((code) => (finish() && code === 0 ? settings.exitCode : code));
  if (isMainThread) reportOnSignals(finish);
  subscribe('net.server.socket', armSignals);
  subscribe('http.server.request.start', armSignals);
}

export function install(): void {
  if (RUNTIME_GLOBAL in globalThis || isLoaderThread()) return;
  const inherited = isMainThread ? undefined : (getEnvironmentData(INHERITANCE) as Inheritance | undefined);
  const settings = inherited?.settings ?? settingsOrExit();
  const arena = new Arena(inherited?.arena);
  if (!inherited) arena.control[Control.Seed] = Number(BigInt.asIntN(32, process.hrtime.bigint() * 0x9e3779b1n));
  state.seed = arena.control[Control.Seed];
  const colour = isatty(2) && !process.env.NO_COLOR && process.env.TERM !== 'dumb';
  const link = new MonitorLink(arena, inherited ? undefined : { arena: arena.buffer, settings, command: process.argv, prints: true, colour });
  attachRing(new Ring(arena, inherited?.slot ?? arena.claimSlot(0, -1), inherited?.thread ?? 0));
  ring.onPublish = sealRanges;
  ring.onPressure = () => link.start();
  Object.defineProperty(globalThis, RUNTIME_GLOBAL, { value: Object.assign(hooks, { limit: noteLimit, controls }) });

  patchFunctionText(globalThis);
  patchAtomics(Atomics);
  patchMessages();
  patchWorkers(settings, becomeThreaded, () => link.start());
  loop.onTurn.push(releaseCachedObjects, resetForTurn);
  trackTurns();
  trackStreams(settings.strings);
  keepTicking(link);
  watchWebAssembly();
  watchAddons();
  setUpInstrumenter(settings, noteLimit);
  if (inherited) joinParent(inherited);
  else ownTheEnd(link, settings);
  installLoader(settings, inherited?.entry, undefined);
  syncBuiltinESMExports();
}
