/** Puts the names that a minifier replaced back into a site's text. Ids still use the text as it runs. */
import * as t from '@babel/types';

export type NameAt = (line: number, column: number) => string | undefined;

const SHORT_NAME = /(?<![\w$.'"#])[A-Za-z_$][\w$]{0,2}(?![\w$])/g;

/** Returns nothing if there is no name to put back. */
export function labelOf(node: t.Node, text: string, nameAt: NameAt): string | undefined {
  const wanted = new Set<string>(text.match(SHORT_NAME));
  const names = new Map<string, string>();
  t.traverseFast(node, (inner) => {
    if (wanted.size === 0) return t.traverseFast.stop;
    if (t.isFunction(inner)) return t.traverseFast.skip;
    if (inner.type !== 'Identifier' || !inner.loc || !wanted.has(inner.name)) return undefined;
    const original = nameAt(inner.loc.start.line, inner.loc.start.column);
    if (original !== undefined && wanted.delete(inner.name)) names.set(inner.name, original);
    return undefined;
  });
  const label = text.replace(SHORT_NAME, (name) => names.get(name) ?? name);
  return label === text ? undefined : label;
}
