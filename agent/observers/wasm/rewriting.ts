/** Finds out where a module came from, and has it rewritten, or takes that from the cache. */
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { relative, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { types } from 'node:util';
import { selectorFor } from '../../../instrument/selection';
import { unitOf } from '../../../instrument/unit';
import { Cursor, customSection, usesSharedMemory } from '../../../instrument/wasm/binary';
import { versionOfMap } from '../../../instrument/map-comment';
import type * as Rewriter from '../../../instrument/wasm/rewrite';
import type { Settings } from '../../../settings/settings';
import { Cache } from '../../../storage/cache';
import { apply, isUrl, isView, withOriginalBuiltIns } from '../../platform/builtins';
import { noteLimit } from '../../platform/limits';
import { whileMuted } from '../../platform/muting';
import { patch } from '../../platform/patch';
import { engineFrames } from '../../platform/stack';
import { validate } from './engine';

/** Changes with the rewriter's own code. */
declare const WASM_VERSION: string;

const MOST_PATHS = 16;
const { readFileSync, statSync } = fs;
/** The `.wasm` files that the program has read lately, newest first. */
const paths: (string | URL)[] = [];

export function watchWasmFiles(): void {
  for (const [holder, name] of [
    [fs, 'readFileSync'],
    [fs, 'readFile'],
    [fs.promises, 'readFile'],
  ] as const) {
    patch(
      holder,
      name,
      (read) =>
        function (...args: unknown[]) {
          const [path] = args;
          const isWasm = typeof path === 'string' ? path.endsWith('.wasm') : isUrl(path) && path.href.endsWith('.wasm');
          if (isWasm && paths.unshift(path as string | URL) > MOST_PATHS) paths.pop();
          return apply(read, this, args);
        },
    );
  }
}

function asPath(name: string | URL): string {
  return String(name).startsWith('file:') ? fileURLToPath(name) : resolve(String(name));
}

/** The file that has these bytes, or else the one whose code is compiling them. */
function originOf(bytes: Uint8Array): string {
  const own = paths.find(
    (path) => statSync(path, { throwIfNoEntry: false })?.size === bytes.length && readFileSync(path).equals(bytes),
  );
  const isProgram = (name: string | null | undefined): boolean =>
    Boolean(name) && !name!.startsWith('node:') && !name!.startsWith(__dirname);
  return asPath(
    own ??
      engineFrames()
        .map((frame) => frame.getFileName())
        .find(isProgram) ??
      'module.wasm',
  );
}

function rewriteOrRecall(bytes: Uint8Array, file: string, settings: Settings): Uint8Array | undefined {
  const isSelected = selectorFor(settings)(file);
  const url = customSection(bytes, 'sourceMappingURL');
  const map = url && versionOfMap(new Cursor(url).text(), file);
  const unit = unitOf(
    WASM_VERSION,
    createHash('sha256').update(bytes).digest('hex'),
    file,
    settings.root,
    isSelected,
    map,
  );
  const cache = new Cache();
  const known = cache.getBytes(unit);
  // The engine is left to refuse a bad module in its own words.
  if (known || !validate(bytes)) return known;
  const rewritten = (require(`${__dirname}/wasm.js`) as typeof Rewriter).rewrite({
    bytes,
    unit,
    file,
    root: settings.root,
    isSelected,
  });
  if (rewritten && !validate(rewritten)) throw new Error('the engine refuses the result');
  // One that the program has made as it ran may have secrets in it.
  if (rewritten && /\.wasm$|node_modules/.test(file)) cache.setBytes(unit, rewritten);
  return rewritten;
}

/** Returns what is to be compiled in place of `source`, which for most modules is `source` itself. */
export function toCompile(source: unknown, settings: Settings): unknown {
  const bytes = isView(source)
    ? new Uint8Array(source.buffer, source.byteOffset, source.byteLength)
    : types.isAnyArrayBuffer(source) && source.byteLength > 0 && new Uint8Array(source);
  if (!bytes || !usesSharedMemory(bytes)) return source;
  let file = 'a module';
  try {
    return (
      whileMuted(() => withOriginalBuiltIns(() => rewriteOrRecall(bytes, (file = originOf(bytes)), settings))) ?? source
    );
  } catch (error) {
    noteLimit(
      `The WebAssembly of ${relative(settings.root, file)} could not be rewritten: ${(error as Error).message}.`,
    );
    return source;
  }
}
