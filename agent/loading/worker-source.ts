/** The source of an `eval: true` worker. When it is a piece of a loaded file, its sites point into that file. */
import { readFileSync } from 'node:fs';
import { currentCallSite } from '../recorder/frames';
import { siteOf, stateOf } from '../recorder/sites';
import { recentTexts } from './function-text';
import { instrumenter } from './instrumenter';

function linesBefore(text: string, index: number): number {
  return text.slice(0, index).split('\n').length - 1;
}

/** Matches by the longest line, which survives most of what a template adds around it. */
function offsetIn(file: string, code: string): number | undefined {
  let original: string;
  try {
    original = readFileSync(file, 'utf8');
  } catch {
    return undefined;
  }
  const whole = original.indexOf(code);
  if (whole >= 0) return linesBefore(original, whole);
  const line = code
    .split('\n')
    .map((text) => text.trim())
    .sort((a, b) => b.length - a.length)
    .find((text) => text.length > 8 && original.includes(text));
  const offset =
    line === undefined ? -1 : linesBefore(original, original.indexOf(line)) - linesBefore(code, code.indexOf(line));
  return offset < 0 ? undefined : offset;
}

export function instrumentWorkerSource(code: string): string {
  const quoted = recentTexts.filter(({ text }) => code.includes(text)).map(({ file }) => file);
  for (const filename of [...quoted, siteOf(stateOf(currentCallSite)).file]) {
    const lineOffset = offsetIn(filename, code);
    if (lineOffset !== undefined)
      return instrumenter.instrument({ code, filename, format: 'unknown', scope: 'script', lineOffset });
  }
  return instrumenter.instrument({ code, filename: '[worker eval]', format: 'unknown', scope: 'script' });
}
