/** Sets the agent up in one thread. The first thread owns the monitor; its workers inherit the way to it. */
import { subscribe } from 'node:diagnostics_channel';
import { writeSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { getEnvironmentData, isMainThread, parentPort, setEnvironmentData } from 'node:worker_threads';
import { RUNTIME_GLOBAL } from '../instrument/hooks';
import { Route } from '../monitor/recording/format';
import { REFUSED, Refusal, printable } from '../report/refusal';
import { MonitorLink } from './analysis/link';
import { Arena, Control } from './arena';
import { type Controls, controls } from './controls';
import { offerCoverage, restoreCoverage } from './coverage';
import { childHasFailed, leaveWord, patchFork } from './forks';
import { interceptExit, isLoaderThread } from './internals';
import { instrumenter, setUpInstrumenter } from './loading/instrumenter';
import { installLoader, prepareForModules } from './loading/loader';
import { becomeThreaded, patchRealm } from './realms';
import { sealRanges } from './recording/elements';
import { hooks } from './recording/hooks';
import { recordReceive, release } from './recording/ordering';
import { attachRing, noteLimit, ring, state } from './recording/recorder';
import { Ring } from './recording/ring';
import { releaseCachedObjects } from './recording/sites';
import { watchAddons, watchWebAssembly } from './recording/unseen';
import { type Membership, joinRun, nameOfProcess } from './run-share';
import { RUNNER_CODE, isLauncher } from './runners/runner-code';
import { instrumentSandbox } from './runners/sandbox';
import { Tests } from './runners/tests';
import type { Settings } from './settings';
import { armSignals, reportOnSignals } from './signals';
import { ORDERS_VARIABLE } from './steering/orders';
import { startSteering } from './steering/steering';
import { resetForTurn } from './tasks/records';
import { trackStreams } from './tasks/streams';
import { loop, trackTurns } from './tasks/turns';
import { patchHostRoutes } from './threads/host-routes';
import { markCrossing, patchMessages } from './threads/messages';
import { INHERITANCE, type Inheritance, PRELOAD, patchWorkers } from './threads/workers';

export interface RunnerOptions {
  runner: 'jest' | 'vitest' | 'node';
  sandbox?: typeof globalThis;
}

/** What another copy of the package finds, so that there is only ever one agent in a thread. */
interface Installed {
  limit(text: string): void;
  prepareForModules(): void;
  controls: Controls;
  forTests(options: RunnerOptions): Tests;
}

const TICK_MS = 499;

function installed(): Installed | undefined {
  return (globalThis as { [RUNTIME_GLOBAL]?: Installed })[RUNTIME_GLOBAL];
}

function joinRunOrExit(options: RunnerOptions | undefined): Membership {
  // A runner's main process has no agent, so its children name the run after it.
  const isChild =
    options && (options.runner === 'node' ? process.env.NODE_TEST_CONTEXT !== undefined : process.send !== undefined);
  try {
    return joinRun(options && nameOfProcess(isChild ? process.ppid : process.pid));
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    if (options && options.runner !== 'node')
      throw new Error(`slice-agent: ${printable(error.message)}`, { cause: error });
    writeSync(2, `slice-agent: ${printable(error.message)}\n`);
    return process.exit(REFUSED);
  }
}

/** Newer releases hand a test file's process all their defaults as flags; only those that load code matter. */
function launchFlags(): string[] {
  const loads = /^(?:-r|--require|--import|--loader|--experimental-strip-types)(?:=|$)/;
  return process.execArgv.filter(
    (flag, i, flags) => loads.test(flag) || (!flag.startsWith('-') && loads.test(flags[i - 1] ?? '')),
  );
}

function joinParent({ start, ports }: Inheritance): void {
  setEnvironmentData(INHERITANCE, undefined as never);
  if (process.execArgv[1] === PRELOAD) process.execArgv.splice(0, 2);
  becomeThreaded();
  markCrossing([parentPort, ...ports]);
  recordReceive(...start);
  offerCoverage();
  interceptExit((code) => {
    release(Route.PortClosed);
    return code;
  });
}

function ownTheEnd(link: MonitorLink, membership: Membership, isUnderRunner: boolean): void {
  let hasFailed: boolean | undefined;
  const finish = (): boolean => {
    if (hasFailed !== undefined) return hasFailed;
    hasFailed = link.end()?.failure !== undefined || childHasFailed();
    if (isMainThread) leaveWord(membership, hasFailed);
    if (isMainThread) restoreCoverage(ring.arena.familyOf(0).length - 1);
    return hasFailed;
  };
  interceptExit((code) => (finish() && code === 0 ? membership.settings.exitCode : code));
  // A runner's own processes report through its hook.
  if (isUnderRunner || !isLauncher(process.argv[1] ?? '')) patchFork(membership);
  if (isMainThread) reportOnSignals(finish);
  subscribe('net.server.socket', armSignals);
  subscribe('http.server.request.start', armSignals);
}

function watchTheLoop(link: MonitorLink, settings: Settings): void {
  loop.onTurn.push(releaseCachedObjects, resetForTurn);
  trackTurns();
  trackStreams(settings.strings);
  // Ends an idle program's last turn, so that its findings are printed and its objects let go.
  setInterval(() => {
    armSignals();
    if (state.hasWork && !state.isUnderRunner) link.start();
  }, TICK_MS).unref();
}

export function install(options?: RunnerOptions): void {
  if (installed() || isLoaderThread()) return;
  // `replay` and `stress` reach every process. A test runner's own, and npm's, are left to the runner's hook.
  if (!options && process.env[ORDERS_VARIABLE] && isLauncher(process.argv[1] ?? '') && !getEnvironmentData(INHERITANCE))
    return;
  const inherited = isMainThread ? undefined : (getEnvironmentData(INHERITANCE) as Inheritance | undefined);
  const membership = inherited ? undefined : joinRunOrExit(options);
  const { settings } = (inherited ?? membership)!;
  const arena = new Arena(inherited?.arena);
  if (!inherited) arena.control[Control.Seed] = Number(BigInt.asIntN(32, process.hrtime.bigint() * 0x9e3779b1n));
  state.seed = arena.control[Control.Seed];
  const link = new MonitorLink(arena, membership);
  attachRing(new Ring(arena, inherited?.slot ?? arena.claimSlot(0, -1), inherited?.thread ?? 0));
  ring.onPublish = sealRanges;
  ring.onPressure = () => link.start();

  const tests = new Tests(link, settings.root);
  const forTests = ({ runner, sandbox }: RunnerOptions): Tests => {
    tests.launcher =
      runner === 'node'
        ? ['node', ...launchFlags(), '--test']
        : ['npx', runner, ...(runner === 'vitest' ? ['run'] : [])];
    instrumenter.isExempt = (filename) => RUNNER_CODE.test(filename);
    state.isUnderRunner = true;
    if (sandbox && !(RUNTIME_GLOBAL in sandbox)) {
      patchRealm(sandbox);
      instrumentSandbox(sandbox);
    }
    return tests;
  };
  Object.assign(hooks, {
    limit: noteLimit,
    prepareForModules,
    controls: { ...controls, findings: () => tests.findings() },
    forTests,
  } satisfies Installed);
  patchRealm(globalThis);
  patchMessages();
  patchHostRoutes();
  patchWorkers(settings, becomeThreaded, () => link.start());
  watchTheLoop(link, settings);
  watchWebAssembly();
  watchAddons();
  setUpInstrumenter(settings, noteLimit);
  if (settings.orders) {
    startSteering(settings.orders, settings.root);
    link.start();
  }
  if (inherited) joinParent(inherited);
  else ownTheEnd(link, membership!, options !== undefined);
  // What jest itself requires is its own; the program's modules come through its sandbox.
  if (options?.runner !== 'jest')
    installLoader(settings, inherited?.entry, options && RUNNER_CODE, options?.runner === 'vitest');
  syncBuiltinESMExports();
}

export function installForTests(options: RunnerOptions): Tests {
  install(options);
  return installed()!.forTests(options);
}
