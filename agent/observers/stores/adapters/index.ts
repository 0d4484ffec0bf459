/** Every adapter, one line each. */
export { betterSqlite3 } from './better-sqlite3';
export { files } from './files';
export { ioredis } from './ioredis';
export { mysql2 } from './mysql2';
export { nodeRedis } from './node-redis';
export { nodeSqlite } from './node-sqlite';
export { pg } from './pg';
export { pglite } from './pglite';
export { postgresJs } from './postgres-js';
