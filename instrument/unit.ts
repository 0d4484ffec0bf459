import { createHash } from 'node:crypto';

/** A name for one file's contents and settings, the same on every run. */
export function unitOf(...parts: readonly unknown[]): string {
  const hash = createHash('sha1');
  for (const part of parts) hash.update(`${part}\0`);
  return hash.digest('hex').slice(0, 16);
}
