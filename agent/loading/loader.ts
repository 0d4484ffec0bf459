/** Puts the instrumenter in the way of every module that this thread loads. */
import fs from 'node:fs';
import Module from 'node:module';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { isMainThread } from 'node:worker_threads';
import { IMPORTS_MARKER } from '../../instrument/hooks';
import type { Settings } from '../../settings/settings';
import { whileLoading } from '../observers/heap/allowance';
import { apply } from '../platform/builtins';
import { noteLimit } from '../platform/limits';
import { whileMuted } from '../platform/muting';
import { hasLoaderThread, interceptCompile } from '../platform/node-internals';
import { patch } from '../platform/patch';
import { resumePatience } from '../platform/patient-compiler';
import { isCalledByNode } from '../platform/stack';
import { type Rewrite, interceptTranslators } from '../platform/translators';
import { currentCallSite, currentFrame, resume } from '../recorder/frames';
import { publishRanges } from '../recorder/ranges';
import { offerUnit } from '../recorder/sites';
import { canHookInThisThread } from './choose-hooks';
import { OWN_FOLDER, instrumenter } from './instrumenter';
import { instrumentLoaded, instrumentTranslated } from './modules';
import { watchRunnerHelpers } from './runner-helpers';

const MAY_IMPORT = /\bimport\s*[(.]|^\s*(?:import|export)\b|^(?:\S.*\s)?await\s/m;

/** Node compiles a wrapper of its own around `--eval`, standard input and eval workers. */
const NODES_WRAPPER = /^\[[\w ]+\]-wrapper$/;

let afterLoad = (): void => {};
let register: (() => void) | undefined;

export function afterEachLoad(work: () => void): void {
  afterLoad = work;
}

/**
 * Starts the loader thread, if that is the only way to the modules. It is slow to start, so CommonJS programs go
 * without. It cannot wait for the `import()` itself: Node runs the preloads again in it, from the folder and the
 * environment of that moment.
 */
export function prepareForModules(): void {
  if (!register) return;
  const start = register;
  register = undefined;
  try {
    whileMuted(start);
  } catch (error) {
    noteLimit(
      `ES modules may have run unchecked, because a loader thread could not start (${(error as Error).message}).`,
    );
  }
}

function isCommonJs(file: string): boolean {
  if (/\.[cm][jt]s$/.test(file)) return /\.c[jt]s$/.test(file);
  for (let folder = dirname(file); ; folder = dirname(folder)) {
    if (fs.existsSync(join(folder, 'package.json')))
      return !/"type"\s*:\s*"module"/.test(fs.readFileSync(join(folder, 'package.json'), 'utf8'));
    if (folder === dirname(folder)) return true;
  }
}

/** Whether `require` is going to load this thread's first module, so that we see it before it can import. */
export function startsAsCommonJs(entry: string | undefined): boolean {
  if (
    entry === undefined ||
    /--(?:import|loader|experimental-loader|input-type|experimental-default-type)\b/.test(
      `${process.execArgv} ${process.env.NODE_OPTIONS}`,
    )
  )
    return false;
  try {
    return isCommonJs(require.resolve(resolve(entry)));
  } catch {
    return false;
  }
}

/** Without `registerHooks`, the imports of a required ES module are read straight from the disk, past every hook. */
function interceptRequiredImports(): void {
  patch(
    fs,
    'readFileSync',
    (read) =>
      function (...args: unknown[]) {
        const content = apply(read, this, args);
        if (
          !(args[0] instanceof URL) ||
          args[1] !== undefined ||
          !/\.m?js$/.test(args[0].pathname) ||
          !isCalledByNode('node:internal/modules/esm/load')
        )
          return content;
        const filename = fileURLToPath(args[0]);
        return isCommonJs(filename)
          ? content
          : Buffer.from(instrumenter.instrument({ code: content.toString(), filename, format: 'module' }));
      },
  );
}

/** The newest hook has the last word. Ours has to, or the program's own would get instrumented code, or go round it. */
function stayNewest(name: 'register' | 'registerHooks', registerAgain: () => void): void {
  patch(
    Module,
    name,
    (native) =>
      function (...args: unknown[]) {
        const result = apply(native, this, args);
        registerAgain();
        return result;
      },
  );
}

/** A source that has crossed from the loader thread is no longer a Buffer, and a hook may need its `toString`. */
const loadAsBuffer: Module.LoadHookSync = (url, context, nextLoad) => {
  const loaded = nextLoad(url, context);
  return loaded.source instanceof Uint8Array ? { ...loaded, source: Buffer.from(loaded.source) } : loaded;
};

const translated: Rewrite = (url, format, source) => instrumentTranslated(url, format, source, offerUnit);

function hookInThisThread(takesCommonJs: boolean): void {
  const { registerHooks } = Module;
  let isTranslated: boolean | undefined;
  const load: Module.LoadHookSync = (url, context, nextLoad) => {
    const loaded = nextLoad(url, context);
    // Imported CommonJS may be run without `_compile` if it has types, or has been through a loader thread.
    const needsTranslators =
      loaded.format === 'commonjs-typescript' || (loaded.format === 'commonjs' && hasLoaderThread());
    if (needsTranslators && (isTranslated ??= interceptTranslators('commonjs', translated))) return loaded;
    return instrumentLoaded(url, loaded, takesCommonJs, offerUnit);
  };
  const hook = (): Module.ModuleHooks => registerHooks({ load });
  let hooks = hook();
  stayNewest('registerHooks', () => {
    hooks.deregister();
    hooks = hook();
  });
}

function hookOnLoaderThread(settings: Settings, exempt: RegExp | undefined): void {
  const { register: native } = Module;
  const retired = new Int32Array(new SharedArrayBuffer(4));
  const data = { settings, exempt, retired, drivers: instrumenter.drivers };
  const hook = (): void => {
    if (retired[0] === 0) native(pathToFileURL(join(__dirname, 'loader-thread.js')), { data });
  };
  register = hook;
  stayNewest('register', () => {
    register = hook;
    prepareForModules();
  });
  if (!Module.registerHooks) return;
  // Such a hook of the program's own comes after ours. It also brings the faults that we kept off this thread for.
  patch(
    Module,
    'registerHooks',
    (registerHooks) =>
      function (...args: unknown[]) {
        if (retired[0] !== 0 || !(args[0] as Module.RegisterHooksOptions | undefined)?.load)
          return apply(registerHooks, this, args);
        retired[0] = 1;
        apply(registerHooks, this, [{ load: loadAsBuffer }]);
        const result = apply(registerHooks, this, args);
        hookInThisThread(true);
        return result;
      },
  );
}

export function installLoader(
  settings: Settings,
  entry: string | undefined,
  exempt: RegExp | undefined,
  isToldOfImports: boolean,
): void {
  if (exempt) instrumenter.isExempt = (filename) => exempt.test(filename);
  if (isMainThread) whileMuted(() => watchRunnerHelpers(settings.root, instrumenter.isSelected, exempt !== undefined));
  interceptCompile((source, filename, given, run) => {
    // The agent loads parts of itself while it answers a question, which is no time to start the monitor's thread.
    if (instrumenter.isBusy || filename.startsWith(OWN_FOLDER) || NODES_WRAPPER.test(filename)) return run(source);
    const format = given?.startsWith('module') ? 'module' : given?.startsWith('commonjs') ? 'commonjs' : 'unknown';
    const code = instrumenter.instrument({ code: source, filename, format, offer: offerUnit });
    // A main file that turns out to be an ES module is loaded again, as one.
    const isSeenThrough = code !== source && (filename !== process.mainModule?.filename || format === 'commonjs');
    if (register && (isSeenThrough ? code.includes(IMPORTS_MARKER) : MAY_IMPORT.test(source))) prepareForModules();
    const isDependency = filename.includes('node_modules') && !instrumenter.isSelected(filename);
    const [frame, callSite] = [currentFrame, currentCallSite];
    const result = isDependency ? whileLoading(() => run(code)) : run(code);
    resume(frame, callSite);
    publishRanges();
    resumePatience();
    afterLoad();
    return result;
  });
  if (canHookInThisThread()) return hookInThisThread(false);
  if (interceptTranslators('all', translated)) return;
  interceptRequiredImports();
  hookOnLoaderThread(settings, exempt);
  if (!isToldOfImports && !startsAsCommonJs(isMainThread ? process.argv[1] : entry)) prepareForModules();
}
