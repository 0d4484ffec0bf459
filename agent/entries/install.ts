/** Sets the agent up in one thread. The first thread owns the monitor; its workers inherit the way to it. */
import { writeSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { basename } from 'node:path';
import { getEnvironmentData, isMainThread, parentPort, setEnvironmentData } from 'node:worker_threads';
import { RUNTIME_GLOBAL } from '../../instrument/runtime-global';
import { idlePatterns } from '../../instrument/selection';
import { REFUSED, Refusal, printable, quote } from '../../report/refusal';
import { type Membership, joinRun, nameOfProcess } from '../../settings/membership';
import { ORDERS_VARIABLE } from '../../settings/orders';
import { type Runner, runnerCommand } from '../../settings/runner-command';
import { CONFIG_FILE } from '../../settings/settings';
import { Route } from '../../vocabulary/records';
import { patchCloneErrors } from '../loading/clone-errors';
import { offerCoverage } from '../loading/coverage';
import { instrumenter, setUpInstrumenter } from '../loading/instrumenter';
import { stayPatientWhileSafe, stayPatientWhileShort } from '../loading/lasting-patience';
import { afterEachLoad, installLoader, prepareForModules } from '../loading/loader';
import { RUNNER_CODE, isLauncher } from '../loading/runner-code';
import { instrumentSandbox } from '../loading/sandbox';
import { instrumentWorkerSource } from '../loading/worker-source';
import * as sources from '../observers';
import { hooks } from '../observers/hooks';
import { driverFiles, noteDriver } from '../observers/stores';
import { markCrossing } from '../observers/threads/messages';
import { INHERITANCE, type Inheritance } from '../observers/threads/workers';
import * as globals from '../platform/globals';
import { anchorPreload, hideAddedPreload, setNodeOptions, typedFlags } from '../platform/launch';
import { noteLimit, sendLimitsTo } from '../platform/limits';
import { isLoaderThread } from '../platform/loader-thread';
import { hasLoaderThread, interceptExit, waitsOnlyForThreads } from '../platform/node-internals';
import { bePatientWhen } from '../platform/patient-compiler';
import { armSignals } from '../platform/signals';
import { growYoungHeap } from '../platform/young-heap';
import { hasEnteredCall } from '../recorder/frames';
import { saltHashesWith } from '../recorder/keys';
import { recordReceive, release } from '../recorder/ordering';
import { sealRanges } from '../recorder/ranges';
import { becomeThreaded, isThreaded } from '../recorder/threaded';
import { startSteering } from '../steering';
import { Arena, Control } from '../transport/arena';
import { MonitorLink } from '../transport/link';
import { Ring, attachRing, ring } from '../transport/ring';
import { type Controls, controls } from './controls';
import { reportAtEnd } from './ending';
import { patchRealm } from './realms';
import { spareJestIdleFiles } from './runners/jest-files';
import { Tests } from './runners/tests';

export interface RunnerOptions {
  runner: Runner;
  sandbox?: typeof globalThis;
}

/** What another copy of the package finds, so that there is only ever one agent in a thread. */
interface Installed {
  limit(text: string): void;
  driver(file: string, exports: unknown): void;
  prepareForModules(): void;
  controls: Controls;
  /** For the bundles that are loaded later. */
  globals: typeof globals;
  forTests(options: RunnerOptions): Tests;
}

const TICK_MS = 499;
/** A held thread waits for these to learn that the others have nothing to do. */
const STEERED_TICK_MS = 37;
const SLOW_START_SECONDS = 0.25;
const { uptime } = process;

function installed(): Installed | undefined {
  return (globalThis as { [RUNTIME_GLOBAL]?: Installed })[RUNTIME_GLOBAL];
}

function isRunnersChild(runner: Runner): boolean {
  return runner === 'node' ? process.env.NODE_TEST_CONTEXT !== undefined : process.send !== undefined;
}

function joinRunOrExit(options: RunnerOptions | undefined): Membership {
  // A runner's main process has no agent, so its children name the run after it.
  const isChild = options && isRunnersChild(options.runner);
  try {
    return joinRun(options && nameOfProcess(isChild ? process.ppid : process.pid));
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    if (options?.runner === 'jest' || options?.runner === 'vitest')
      throw new Error(`slice-agent: ${printable(error.message)}`, { cause: error });
    writeSync(2, `slice-agent: ${printable(error.message)}\n`);
    return process.exit(REFUSED);
  }
}

function joinParent({ start, ports, environment }: Inheritance): void {
  setEnvironmentData(INHERITANCE, undefined as never);
  if (environment) setNodeOptions(environment.nodeOptions);
  becomeThreaded();
  markCrossing([parentPort, ...ports]);
  recordReceive(...start);
  offerCoverage();
  interceptExit((code) => {
    release(Route.PortClosed);
    return code;
  });
}

/** Ends an idle program's last turn now and then, so that its findings are printed and its objects let go. */
function keepTicking(link: MonitorLink, tests: Tests, tickMs: number): void {
  // A test runner asks for findings, so none are printed as they come.
  const isPrinting = (): boolean => tests.launcher.length === 0;
  setInterval(() => {
    armSignals();
    if (isThreaded) ring.noteTick(waitsOnlyForThreads());
    if (ring.hasWork && isPrinting()) link.start();
  }, tickMs).unref();
  // Starting a thread upsets the program's timing less while it still loads.
  afterEachLoad(() => hasEnteredCall && uptime() > SLOW_START_SECONDS && isPrinting() && link.start());
}

export function install(options?: RunnerOptions): void {
  if (installed() || isLoaderThread()) return;
  // `replay` and `stress` reach every process. A test runner's own, and npm's, are left to the runner's hook.
  if (!options && process.env[ORDERS_VARIABLE] && isLauncher(process.argv[1] ?? '') && !getEnvironmentData(INHERITANCE))
    return spareJestIdleFiles();
  hideAddedPreload();
  const inherited = isMainThread ? undefined : (getEnvironmentData(INHERITANCE) as Inheritance | undefined);
  const membership = inherited ? undefined : joinRunOrExit(options);
  const { settings } = (inherited ?? membership)!;
  anchorPreload();
  const arena = new Arena(inherited?.arena);
  if (!inherited) arena.control[Control.Seed] = Number(BigInt.asIntN(32, process.hrtime.bigint() * 0x9e3779b1n));
  saltHashesWith(arena.control[Control.Seed]);
  const link = new MonitorLink(arena, membership);
  attachRing(new Ring(arena, inherited?.slot ?? arena.claimSlot(0, -1), inherited?.thread ?? 0));
  sendLimitsTo((text) => ring.note({ note: 'limit', text }));
  ring.onPublish = () => {
    sealRanges();
    stayPatientWhileShort(ring.head);
  };
  ring.onPressure = () => link.start();
  bePatientWhen(() => isMainThread && !isThreaded && !link.isStarting && !hasLoaderThread());

  const tests = new Tests(link, settings.root);
  const forTests = ({ runner, sandbox }: RunnerOptions): Tests => {
    tests.launcher = runnerCommand(runner, isRunnersChild(runner), typedFlags);
    link.loadAhead();
    // mocha imports its test files, from code that was loaded before the agent.
    if (runner === 'mocha') prepareForModules();
    instrumenter.isExempt = (filename) => RUNNER_CODE.test(filename);
    if (sandbox && !(RUNTIME_GLOBAL in sandbox)) {
      patchRealm(sandbox);
      instrumentSandbox(sandbox);
    }
    return tests;
  };
  Object.assign(hooks, {
    limit: noteLimit,
    driver: noteDriver,
    prepareForModules,
    controls: { ...controls, findings: () => tests.findings() },
    globals,
    forTests,
  } satisfies Installed);
  patchRealm(globalThis);
  const host = { settings, startMonitor: () => link.start(), instrumentWorkerSource };
  for (const source of Object.values(sources)) source.start?.(host);
  patchCloneErrors();
  keepTicking(link, tests, settings.orders ? STEERED_TICK_MS : TICK_MS);
  for (const glob of membership ? idlePatterns(settings) : [])
    noteLimit(
      `The pattern ${quote(glob)} in "include" matches no file under ${basename(settings.root)}. Mend it in ${CONFIG_FILE}.`,
    );
  if (membership && settings.baselineWarning) noteLimit(settings.baselineWarning);
  setUpInstrumenter(settings, noteLimit);
  instrumenter.drivers = driverFiles();
  if (settings.orders) {
    startSteering(settings.orders, settings.root);
    link.start();
  }
  if (inherited) joinParent(inherited);
  else reportAtEnd(link, membership!, tests, options !== undefined);
  // What jest itself requires is its own; the program's modules come through its sandbox.
  if (options?.runner !== 'jest')
    installLoader(settings, inherited?.entry, options && RUNNER_CODE, options?.runner === 'vitest');
  syncBuiltinESMExports();
  if (!isMainThread) return;
  growYoungHeap();
  stayPatientWhileSafe();
}

export function installForTests(options: RunnerOptions): Tests {
  install(options);
  return installed()!.forTests(options);
}
