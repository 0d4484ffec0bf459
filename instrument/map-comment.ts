/** Finds the source map that compiled code points to. It needs no library, since every load asks. */
import { readFileSync, statSync } from 'node:fs';
import { dirname, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';

const COMMENT = /^\/\/[#@] sourceMappingURL=(\S+)\s*(?:\/\/.*\s*)?[\s})\];]*$/;

export function mapUrlIn(code: string): string | undefined {
  const at = code.lastIndexOf('sourceMappingURL=');
  return at < 0 ? undefined : COMMENT.exec(code.slice(Math.max(0, at - '//# '.length)))?.[1];
}

function fileOf(url: string, filename: string): string {
  return url.startsWith('file:') ? fileURLToPath(url) : resolve(dirname(filename), decodeURIComponent(url));
}

/** Returns the map's JSON, and the file that its sources are relative to. It throws if there is none to read. */
export function readMapText(url: string, filename: string): [text: string, file: string] {
  if (!url.startsWith('data:')) return [readFileSync(fileOf(url, filename), 'utf8'), fileOf(url, filename)];
  const [type, data] = [url.slice(0, url.indexOf(',')), url.slice(url.indexOf(',') + 1)];
  return [type.endsWith(';base64') ? Buffer.from(data, 'base64').toString() : decodeURIComponent(data), filename];
}

/** Changes when a map beside the code does. A dependency's map changes only with its release, so its size will do. */
export function versionOfMap(url: string, filename: string): string | number | undefined {
  if (url.startsWith('data:')) return undefined;
  try {
    const isInstalled = filename.includes(`${sep}node_modules${sep}`);
    return isInstalled ? statSync(fileOf(url, filename)).size : readMapText(url, filename)[0];
  } catch {
    return undefined;
  }
}
