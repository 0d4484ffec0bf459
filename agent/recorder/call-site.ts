/** Finds the line on whose behalf a patched built-in runs. */
import { findSourceMap } from 'node:module';
import { fileURLToPath } from 'node:url';
import type { Place } from '../../vocabulary/sites';
import { engineFrames } from '../platform/stack';
import { currentCallSite, currentStack, takeMethodSite } from './frames';
import { siteAt, stateOf, withCaller } from './sites';

function placeOf(frame: NodeJS.CallSite): Place | undefined {
  const name = frame.getFileName();
  if (!name || name.startsWith('node:') || name.startsWith(__dirname)) return undefined;
  const line = frame.getLineNumber() ?? 1;
  const column = frame.getColumnNumber() ?? 1;
  const mapped = findSourceMap(name)?.findOrigin(line, column);
  const place =
    mapped && 'fileName' in mapped
      ? { file: mapped.fileName, line: mapped.lineNumber, column: mapped.columnNumber }
      : { file: name, line, column };
  return {
    ...place,
    file: place.file.startsWith('file:') ? fileURLToPath(place.file) : place.file,
    name: frame.getFunctionName() ?? '',
  };
}

/** The engine's own stack is slow, and only for code outside the selected files. */
export function engineStack(): number {
  return engineFrames()
    .map(placeOf)
    .reduceRight((caller, place) => (place ? withCaller(stateOf(siteAt(place)), caller) : caller), 0);
}

/** The site, with its callers, of the call to the built-in `method` that is now running. */
export function callSiteOf(method: string): number {
  const site = takeMethodSite();
  if (site !== currentCallSite && stateOf(site).key === method) return withCaller(stateOf(site), currentStack());
  return currentStack() || engineStack();
}
