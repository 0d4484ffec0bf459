import type { Adapter } from '../adapter';
import { watchSqlite } from '../sqlite';

export const betterSqlite3: Adapter = {
  store: 'sqlite',
  packages: { 'better-sqlite3': [7, 13] },
  files: {
    'lib/index\\.js': ({ prototype }) => watchSqlite(prototype, ({ memory, name }) => (memory ? undefined : name)),
  },
};
