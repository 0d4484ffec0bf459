/**
 * Sees the text of ES modules on their way through Node's own loader, in releases that have no hook for it in this thread.
 * That loader reads a file through `fs`, and then has a `TextDecoder` turn the bytes into text.
 */
import fs from 'node:fs';
import { fileURLToPath } from 'node:url';
import { SafeWeakMap, apply, isObject, promiseThen } from './builtins';
import { noteLimit } from './limits';
import { whileMuted } from './muting';
import { hasLoadedBuiltIn } from './node-internals';
import { patch } from './patch';
import { engineFrames } from './stack';

const READER = 'internal/modules/esm/load';
const TRANSLATORS = 'internal/modules/esm/translators';
const { readFileSync } = fs;
const { compare } = Buffer;
const { isFrozen } = Object;

const files = new SafeWeakMap<object, string>();
/** What `require` of an ES module has last opened, among that module's imports. */
let lastOpened: string | undefined;

/** Whether hooks from `module.register` or `--loader` are in place. They read modules on another thread. */
export function hasLoaderThread(): boolean {
  return hasLoadedBuiltIn('internal/modules/esm/hooks');
}

export function canSeeModuleText(): boolean {
  // Of a module that is half read, there is no telling later which file it is from.
  const mayBeReading = hasLoadedBuiltIn(READER) && /FSReqPromise|CloseReq/.test(`${process.getActiveResourcesInfo()}`);
  return !mayBeReading && !isFrozen(Error);
}

function isReadForLoader(path: unknown): path is URL {
  return path instanceof URL && engineFrames().some((frame) => frame.getFileName() === `node:${READER}`);
}

function watchReading(): void {
  patch(
    fs.promises,
    'readFile',
    (read) =>
      function (...args: unknown[]) {
        if (args.length > 1 || !isReadForLoader(args[0])) return apply(read, this, args);
        const file = fileURLToPath(args[0]);
        const reading: unknown = whileMuted(() => apply(read, this, args));
        return promiseThen(reading, (bytes: unknown) => (isObject(bytes) && files.set(bytes, file), bytes));
      },
  );
  // The loader may have taken its `readFileSync` before the agent started, but that looks this up each time.
  patch(
    fs,
    'openSync',
    (open) =>
      function (...args: unknown[]) {
        if (!isReadForLoader(args[0])) return apply(open, this, args);
        lastOpened = fileURLToPath(args[0]);
        return whileMuted(() => apply(open, this, args));
      },
  );
}

function fileOf(bytes: Uint8Array): string | undefined {
  const opened = lastOpened;
  lastOpened = undefined;
  if (files.has(bytes) || opened === undefined) return files.get(bytes);
  // That may have been CommonJS, whose bytes are not always decoded.
  const isSame = whileMuted(() => fs.existsSync(opened) && compare(readFileSync(opened), bytes) === 0);
  return isSame ? opened : undefined;
}

/** `rewrite` gets no `file` for a module that was not read from one, such as a `data:` URL. */
export function interceptModuleText(rewrite: (code: string, file: string | undefined) => string): void {
  let loadersDecoder: unknown;
  const isForModule = (decoder: unknown): boolean => {
    // A look at the stack is slow, and the loader has only one decoder.
    if (loadersDecoder ? decoder !== loadersDecoder : !hasLoadedBuiltIn(TRANSLATORS)) return false;
    const frames = engineFrames();
    if (frames.length === 0)
      noteLimit('The class Error is frozen, so ES modules that were loaded since ran unchecked.');
    const at = frames.findIndex((frame) => frame.getFileName()?.startsWith('node:internal/modules/'));
    if (frames[at]?.getFunctionName() !== 'stringify') return false;
    loadersDecoder = decoder;
    return frames[at + 1]?.getFunctionName() === 'moduleStrategy';
  };
  watchReading();
  patch(
    TextDecoder.prototype,
    'decode',
    (decode) =>
      function (...args: unknown[]) {
        const text = apply(decode, this, args) as string;
        return args.length === 1 && isForModule(this) ? rewrite(text, fileOf(args[0] as Uint8Array)) : text;
      },
  );
}
