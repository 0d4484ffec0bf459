/** The table of lines in a module's DWARF, versions 2 to 5. Its addresses count from the start of the code section. */
import { isAbsolute, join } from 'node:path';
import { Cursor, customSection } from './binary';

export interface Row {
  address: number;
  file: string;
  /** 0 where a run of code ends, or belongs to no line. */
  line: number;
  column: number;
}

/** The linker leaves this address for code that it has dropped. */
const DROPPED = 0xfffffff0;
const SIZES_OF_FORMS: Record<number, number> = { 0x0b: 1, 0x05: 2, 0x06: 4, 0x07: 8, 0x1e: 16 };

function textAt(cursor: Cursor): string {
  const text = cursor.text(Math.max(0, cursor.bytes.indexOf(0, cursor.at) - cursor.at));
  cursor.byte();
  return text;
}

function under(folder: string, name: string): string {
  return isAbsolute(name) ? name : join(folder, name);
}

/** From version 5 on, each list says what its entries are made of. */
function entriesAt(cursor: Cursor, module: Uint8Array): { path: string; folder: number }[] {
  const formats = Array.from({ length: cursor.byte() }, () => [cursor.number(), cursor.number()]);
  const valueOf = (form: number): string | number => {
    if (form === 0x08) return textAt(cursor);
    if (form === 0x0f) return cursor.number();
    if (form in SIZES_OF_FORMS) return cursor.fixed(SIZES_OF_FORMS[form]);
    return textAt(
      new Cursor(customSection(module, form === 0x1f ? '.debug_line_str' : '.debug_str')!, cursor.fixed(4)),
    );
  };
  return Array.from({ length: cursor.number() }, () => {
    const values = new Map(formats.map(([content, form]) => [content, valueOf(form)]));
    return { path: String(values.get(1)), folder: Number(values.get(2) ?? 0) };
  });
}

function filesAt(cursor: Cursor, version: number, module: Uint8Array): string[] {
  if (version >= 5) {
    const folders = entriesAt(cursor, module).map(({ path }, i, all) => (i === 0 ? path : under(all[0].path, path)));
    return entriesAt(cursor, module).map(({ path, folder }) => under(folders[folder], path));
  }
  const [folders, files] = [[''], ['']];
  for (let folder; (folder = textAt(cursor)) !== '';) folders.push(folder);
  for (let name; (name = textAt(cursor)) !== ''; cursor.number(), cursor.number())
    files.push(under(folders[cursor.number()], name));
  return files;
}

function readUnit(cursor: Cursor, module: Uint8Array, rows: Row[]): void {
  const end = cursor.fixed(4) + cursor.at;
  const version = cursor.fixed(2);
  if (version >= 5) cursor.fixed(2);
  const program = cursor.fixed(4) + cursor.at;
  const step = cursor.byte();
  cursor.fixed(version >= 4 ? 2 : 1);
  const [lineBase, lineRange, firstSpecial] = [(cursor.byte() << 24) >> 24, cursor.byte(), cursor.byte()];
  const operandCounts = Array.from({ length: firstSpecial - 1 }, () => cursor.byte());
  const files = filesAt(cursor, version, module);
  let [address, file, line, column, isDropped] = [0, 1, 1, 0, false];
  const addRow = (at: number): unknown =>
    isDropped || rows.push({ address, file: files[file] ?? '', line: at, column });
  for (cursor.at = program; cursor.at < end;) {
    const code = cursor.byte();
    if (code >= firstSpecial) {
      address += step * Math.floor((code - firstSpecial) / lineRange);
      line += lineBase + ((code - firstSpecial) % lineRange);
      addRow(line);
    } else if (code === 0) {
      const next = cursor.number() + cursor.at;
      const extended = cursor.byte();
      if (extended === 1) {
        addRow(0);
        [address, file, line, column] = [0, 1, 1, 0];
      } else if (extended === 2) isDropped = (address = cursor.fixed(4)) === 0 || address >= DROPPED;
      cursor.at = next;
    } else if (code === 1) addRow(line);
    else if (code === 2) address += step * cursor.number();
    else if (code === 3) line += cursor.number(true);
    else if (code === 4) file = cursor.number();
    else if (code === 5) column = cursor.number();
    else if (code === 8) address += step * Math.floor((255 - firstSpecial) / lineRange);
    else if (code === 9) address += cursor.fixed(2);
    else for (let left = operandCounts[code - 1]; left > 0; left--) cursor.number();
  }
}

/** Sorted by address. */
export function lineTableOf(module: Uint8Array): Row[] {
  const rows: Row[] = [];
  const cursor = new Cursor(customSection(module, '.debug_line') ?? new Uint8Array());
  while (cursor.at < cursor.bytes.length) readUnit(cursor, module, rows);
  return rows.sort((a, b) => a.address - b.address || Math.sign(a.line) - Math.sign(b.line));
}
