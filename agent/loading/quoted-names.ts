/** Finds the packages that a project's code may use without declaring them. */
import { readFileSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';

/** A project that is larger takes longer to read than the answer saves. */
const MOST_ENTRIES = 5000;
const MOST_BYTES = 4_000_000;

const SOURCE = /\.[cm]?[jt]sx?$/;
const QUOTED_NAME = /["'`/][\w.-]+(?=["'`/])/g;

/** Each word that stands between quotes or slashes in the project's own sources. Returns nothing if the project is large. */
export function quotedNames(project: string): Set<string> | undefined {
  const folders = [project];
  const sources: string[] = [];
  let entries = 0;
  let bytes = 0;
  for (const folder of folders) {
    for (const entry of readdirSync(folder, { withFileTypes: true })) {
      const path = join(folder, entry.name);
      if (entry.isDirectory() && entry.name !== 'node_modules' && entry.name !== '.git') folders.push(path);
      else if (entry.isFile() && SOURCE.test(entry.name)) {
        sources.push(path);
        bytes += statSync(path).size;
      }
      if (++entries > MOST_ENTRIES || bytes > MOST_BYTES) return undefined;
    }
  }
  const found = new Set(sources.flatMap((path) => readFileSync(path, 'latin1').match(QUOTED_NAME) ?? []));
  return new Set([...found].map((match) => match.slice(1)));
}
