/** What each function of `node:fs` does. A file is an item of its folder, so that a listing meets every change in it. */
import { constants } from 'node:fs';
import { basename, dirname, relative, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { CONTENTS, type Effect, ITEM, type Reply, type Touch, isReading } from '../../../vocabulary/stores';
import { isArray, isObject, isUrl } from '../../platform/builtins';
import { valueOf } from '../../recorder/keys';
import { peek } from '../heap/values';
import { hashOf } from './values';

/** An open file, and what a write through it does. */
export interface Opened {
  path: string;
  writes: Effect;
}

/** Takes the file that the first argument names, and all the arguments. */
type Describe = (file: Opened, args: unknown[]) => Touch[];

const MOST_LISTED = 64;
/** Modules are loaded all the time, and not rewritten by the code that loads them. */
const CODE = /[\\/]node_modules[\\/]|\.(?:[cm]?[jt]sx?|map|node|wasm)$/;
const ROOT = process.cwd();

export function pathOf(given: unknown): string | undefined {
  if (isUrl(given)) return given.protocol === 'file:' ? resolve(fileURLToPath(given)) : undefined;
  return typeof given === 'string' || Buffer.isBuffer(given) ? resolve(given.toString()) : undefined;
}

function nameFor(path: string): string {
  const name = relative(ROOT, path);
  return name.startsWith('..') ? path : name || '.';
}

function touch(effect: Effect, path: string | undefined, more?: Partial<Touch>): Touch[] {
  if (path === undefined || (isReading(effect) && CODE.test(path))) return [];
  return [{ effect, place: valueOf(dirname(path)), name: nameFor(path), items: [valueOf(basename(path))], ...more }];
}

function optionOf(options: unknown, name: string): unknown {
  return isObject(options) ? peek(options, name) : undefined;
}

/** What opening a file with these flags does to it. */
export function effectOfFlags(flags: unknown, standard: Effect): Effect {
  if (typeof flags === 'string')
    return flags.includes('x') ? 'claims' : flags.includes('a') ? 'adds' : flags.includes('w') ? 'replaces' : 'reads';
  if (typeof flags !== 'number') return standard;
  return flags & constants.O_EXCL
    ? 'claims'
    : flags & constants.O_APPEND
      ? 'adds'
      : flags & constants.O_TRUNC
        ? 'replaces'
        : 'reads';
}

const does =
  (effect: Effect, more?: Partial<Touch>): Describe =>
  ({ path }) =>
    touch(effect, path, more);
const writes: Describe = ({ path, writes: effect }) => touch(effect, path);
const lists: Describe = ({ path }) =>
  CODE.test(path) ? [] : [{ effect: 'reads', place: valueOf(path), name: nameFor(path) }];
const links: Describe = (_, [, to]) => touch('claims', pathOf(to));

export const FUNCTIONS: Record<string, Describe> = {
  access: does('tests'),
  exists: does('tests'),
  stat: does('tests'),
  lstat: does('tests'),
  readFile: does('reads'),
  read: does('reads'),
  readdir: lists,
  opendir: lists,
  open({ path }, [, flags]) {
    const effect = effectOfFlags(flags, 'reads');
    return effect === 'adds' ? [] : touch(effect, path);
  },
  writeFile: ({ path, writes: standard }, [, data, options]) =>
    touch(effectOfFlags(optionOf(options, 'flag'), standard), path, { value: hashOf(data) }),
  appendFile: ({ path }, [, , options]) => touch(effectOfFlags(optionOf(options, 'flag'), 'adds'), path),
  write: writes,
  writev: writes,
  truncate: does('replaces'),
  ftruncate: does('replaces'),
  copyFile: ({ path }, [, to, mode]) => [
    ...touch('reads', path),
    ...touch(typeof mode === 'number' && mode & constants.COPYFILE_EXCL ? 'claims' : 'replaces', pathOf(to)),
  ],
  rename: ({ path }, [, to]) => [...touch('claims', path), ...touch('replaces', pathOf(to))],
  link: links,
  symlink: links,
  mkdir: ({ path }, [, options]) => (optionOf(options, 'recursive') ? [] : touch('claims', path)),
  unlink: does('removes', { tells: true }),
  rmdir: does('removes', { tells: true }),
  rm: ({ path }, [, options]) => touch('removes', path, { tells: !optionOf(options, 'force') }),
};

export function replyOf(name: string, result: unknown): Reply {
  if (name === 'readFile') return { count: 1, names: [CONTENTS], rows: [[hashOf(result)]] };
  if (name === 'readdir' && isArray(result)) {
    const entries = result.slice(0, MOST_LISTED).map((entry) => [valueOf(`${optionOf(entry, 'name') ?? entry}`)]);
    return { count: result.length, names: [ITEM], rows: entries };
  }
  return { count: (name === 'exists' || name.endsWith('stat')) && !result ? 0 : 1 };
}
