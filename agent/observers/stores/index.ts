/** Calls to files, Redis and SQL. A driver's file reports itself here once it has run, and its adapter then wraps what it exports. */
import { readFileSync } from 'node:fs';
import type { DriverFiles } from '../../../vocabulary/stores';
import { noteLimit } from '../../platform/limits';
import { whileMuted } from '../../platform/muting';
import type { EventSource } from '../source';
import type { Adapter } from './adapter';
import * as all from './adapters';
import { showWholeKeys } from './redis';
import { beforeFirstQuery } from './sql';

/** The first files of the clients that have no adapter. */
const UNWATCHED =
  /(mongodb|mysql|mariadb|sqlite3|pg-native|tedious|oracledb|cassandra-driver|memcached|memjs|classic-level|lmdb|neo4j-driver|libsql|@valkey\/valkey-glide|@aws-sdk\/client-dynamodb|@google-cloud\/firestore|@neondatabase\/serverless)\/(?:[\w-]+\/){0,2}(?:index|promise|sqlite3|tedious|memcached|memjs)\.[cm]?js/
    .source;

let adapters: Adapter[] = [];

function pathsOf({ packages = {} }: Adapter, file: string): string {
  return `(${Object.keys(packages).join('|')})/(?:${file})`;
}

function inPackages(paths: string): RegExp {
  return new RegExp(`^(.*/node_modules/)(?:${paths})$`);
}

export function driverFiles(): DriverFiles | undefined {
  if (adapters.length === 0) return undefined;
  const paths = adapters.flatMap((adapter) => Object.keys(adapter.files ?? {}).map((file) => pathsOf(adapter, file)));
  return {
    reporting: inPackages([UNWATCHED, ...paths].join('|')),
    codecs: inPackages(adapters.flatMap(({ codecs = [] }) => codecs).join('|')),
  };
}

function attach({ packages }: Adapter, [, folder, name]: string[], wrap: () => void): void {
  let version = '';
  try {
    version = JSON.parse(whileMuted(() => readFileSync(`${folder}${name}/package.json`, 'utf8'))).version;
    const [first, last] = packages![name];
    if (!(parseInt(version) >= first && parseInt(version) <= last))
      throw new Error(`only versions ${first} to ${last} are`);
    wrap();
  } catch (error) {
    noteLimit(
      `Calls through ${name} ${version} were not checked, since that version is not understood: ${(error as Error).message}.`,
    );
  }
}

export function noteDriver(file: string, exports: unknown): void {
  const unwatched = inPackages(UNWATCHED).exec(file)?.[2];
  if (unwatched)
    noteLimit(`Races in the store behind ${unwatched} were not checked, since that client is not watched.`);
  for (const adapter of adapters) {
    for (const [pattern, wrap] of Object.entries(adapter.files ?? {})) {
      const found = inPackages(pathsOf(adapter, pattern)).exec(file);
      if (found) attach(adapter, found, () => wrap(exports));
    }
  }
}

export function noteSource(source: string): void {
  for (let i = 0; i < adapters.length; i++) adapters[i].onSource?.(source);
}

export const stores: EventSource = {
  start({ settings, startMonitor }) {
    adapters = Object.values(all).filter(({ store }) => settings.stores.includes(store));
    if (settings.strings) showWholeKeys();
    beforeFirstQuery(startMonitor);
    for (const adapter of adapters) adapter.start?.();
  },
};
