import { SiteFlag, type SiteKind } from '../vocabulary/sites';
import type { SiteRow, SiteTableData } from './hooks';

export interface Position {
  file: string;
  line: number;
  /** From 0, as in a source map. */
  column: number;
}

export type Locate = (line: number, column: number) => Position;

export interface SiteDraft {
  index: number;
  kind: SiteKind;
  flags: number;
  traits: number;
  line: number;
  column: number;
  text: string;
  label?: string;
  name: string;
  key: string;
  value: number[];
  control: number[];
}

const LONGEST_TEXT = 60;

export function shorten(text: string): string {
  if (text.length <= LONGEST_TEXT && !text.includes('\n')) return text;
  const flat = text.slice(0, 4 * LONGEST_TEXT).replace(/\s*\n\s*/g, '');
  return flat.length > LONGEST_TEXT ? `${flat.slice(0, LONGEST_TEXT - 1)}…` : flat;
}

/** `isSelected` tells apart the original sources of a bundle. */
export function encodeSites(
  sites: readonly SiteDraft[],
  locate: Locate,
  isSelected?: (file: string) => boolean,
): string {
  const files: string[] = [];
  const occurrences = new Map<string, number>();
  const rows = sites.map(({ kind, flags, traits, line, column, text, label, name, key, value, control }): SiteRow => {
    const place = locate(line, column);
    if (!files.includes(place.file)) files.push(place.file);
    const identity = `${kind} ${name} ${text}`;
    const occurrence = occurrences.get(identity) ?? 0;
    occurrences.set(identity, occurrence + 1);
    const row: SiteRow = [
      kind,
      isSelected?.(place.file) === false ? flags & ~SiteFlag.Selected : flags,
      place.line,
      place.column + 1,
      text,
      name,
      key,
      occurrence,
      files.indexOf(place.file),
    ];
    if (traits !== 0) row.push(value, control, label ?? null, traits);
    else if (label !== undefined) row.push(value, control, label);
    else if (value.length + control.length > 0) row.push(value, control);
    return row;
  });
  return JSON.stringify({ files, rows } satisfies SiteTableData);
}
